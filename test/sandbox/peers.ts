import { execFile } from 'node:child_process';
import { verify } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'vitest';
import { parseCertificate } from '../../src/pki/certificate.js';
import { DerReader, Tag } from '../../src/pki/der.js';
import { ExtensionId } from '../../src/pki/extensions.js';
import { sha256 } from '../../src/pki/hash.js';
import { encodePem } from '../../src/pki/pem.js';
import { tbsOfCertificate } from '../../src/pki/precertificate.js';
import { importPublicKey } from '../../src/pki/signature.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';

export const pem = (...certificates: Buffer[]) => certificates.map((der) => encodePem('CERTIFICATE', der)).join('');

/** Runs OpenSSL in a scratch folder that holds `files`, and gives all that it printed. */
export function opensslIn(context: TestContext) {
  const program = needProgram(context, 'openssl');
  const cwd = scratchFolder();
  const run = (command: string, files: Record<string, string | Buffer> = {}) => {
    for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
    return new Promise<string>((resolve) =>
      execFile(program, command.split(' '), { cwd, env: {} }, (_, stdout, stderr) => resolve(stdout + stderr)),
    );
  };
  return Object.assign(run, { cwd });
}

/** For each embedded SCT, whether one of these log keys signed it, by RFC 6962 section 3.2. */
export function checkScts(der: Buffer, issuer: Buffer, logKeys: Buffer[]) {
  const certificate = parseCertificate(der);
  const value = certificate.extension(ExtensionId.sctList);
  if (!value) return [];
  const list = new DerReader(value).content(Tag.octetString);
  const tbs = tbsOfCertificate(certificate);
  const tbsLength = Buffer.alloc(3);
  tbsLength.writeUIntBE(tbs.length, 0, 3);
  const verdicts: boolean[] = [];
  for (let at = 2; at < list.length; at += 2 + list.readUInt16BE(at)) {
    const sct = list.subarray(at + 2, at + 2 + list.readUInt16BE(at));
    const extensionsEnd = 43 + sct.readUInt16BE(41);
    const message = Buffer.concat([
      Buffer.of(0, 0),
      sct.subarray(33, 41),
      Buffer.of(0, 1),
      sha256(parseCertificate(issuer).publicKey),
      tbsLength,
      tbs,
      sct.subarray(41, extensionsEnd),
    ]);
    const key = logKeys.find((spki) => sha256(spki).equals(sct.subarray(1, 33)));
    verdicts.push(
      key !== undefined && verify('sha256', message, importPublicKey(key), sct.subarray(extensionsEnd + 4)),
    );
  }
  return verdicts;
}
