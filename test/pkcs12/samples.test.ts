import { X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { decodeAll, decodeAllAsync, encodeAll } from '../../src/exports/pkcs12.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { readSample } from '../support/needs.js';
import { failure } from './kit.js';

const REFUSALS: Record<string, string> = {
  'reject: wrong iteration count': 'pkcs12_incorrect_password',
  'reject: wrong salt': 'pkcs12_incorrect_password',
  'reject: no key length': 'pkcs12_malformed',
};

test("every file from other producers gives its manifest's result", async (context) => {
  const outcomes = { opened: 0, refused: 0 };
  for (const entry of JSON.parse(readSample(context, 'pki/pkcs12/manifest.json').toString())) {
    const file = readSample(context, `pki/pkcs12/${entry.file}`);
    if (entry.expect !== 'ok') {
      expect(() => decodeAll(file, entry.password), entry.file).toThrow(failure(REFUSALS[entry.expect]!));
      outcomes.refused++;
      continue;
    }
    const contents = await decodeAllAsync(file, entry.password, { requireMac: true });
    for (const { keys, certificates } of [contents, decodeAll(encodeAll(contents, 'x', { iterations: 1 }), 'x')]) {
      expect(keys, entry.file).toHaveLength(entry.keys);
      expect(certificates.map(({ certificate }) => sha256Hex(certificate.der))).toEqual(entry.certSha256);
      for (const { privateKey, certificate } of keys) {
        expect(new X509Certificate(certificate!.der).checkPrivateKey(privateKey), entry.file).toBe(true);
      }
    }
    expect(() => decodeAll(file, 'wrong'), entry.file).toThrow(failure('pkcs12_incorrect_password'));
    outcomes.opened++;
  }
  expect(outcomes).toEqual({ opened: 30, refused: 3 });
});
