// Made-up CCADB reports on loopback, and a database to load them into.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import type { Engine } from '../../src/db/database.js';
import { migrate } from '../../src/db/migrate.js';
import { storeCaNames } from '../../src/issuers/ca-names.js';
import { refreshCcadb } from '../../src/issuers/ccadb.js';
import { describeIssuer } from '../../src/issuers/issuer-lookup.js';
import { IssuerRegistry } from '../../src/issuers/issuer-registry.js';
import { createIssuerTables } from '../../src/issuers/tables.js';
import { HttpClient } from '../../src/net/http-client.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { encodePem } from '../../src/pki/pem.js';
import { fileAnswer } from '../../src/sandbox/answer.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { newDatabaseOpener } from '../support/databases.js';
import { scratchFolder } from '../support/scratch.js';

export type Row = Record<string, string>;
type Named = Pick<TestAuthority, 'subject' | 'keyHash'>;

export const csv = (rows: Row[]) =>
  [Object.keys(rows[0] ?? {}), ...rows.map(Object.values)]
    .map((cells: string[]) => cells.map((cell) => `"${cell.replaceAll('"', '""')}"`).join(','))
    .join('\n');

export const ROOT = TestAuthority.root();
export const newCa = (O: string, CN = 'Issuing CA', parent = ROOT) => parent.subordinate({ name: { O, CN } });
/** Another certificate for the same name and key. */
export const crossSign = (ca: TestAuthority, notAfter?: number) =>
  ROOT.subordinate({ name: ca.subject, key: ca.key, notAfter });
export const fingerprint = (ca: TestAuthority) => sha256Hex(ca.certificate).toUpperCase();

export const record = (ca: TestAuthority, owner: string, cells: Row = {}): Row => ({
  'CA Owner': owner,
  'Certificate Name': '',
  'Parent Certificate Name': '',
  'Certificate Record Type': 'Intermediate Certificate',
  'Subordinate CA Owner': '',
  'Chrome Status': 'Not Trusted',
  'Mozilla Status': 'Trusted',
  'Revocation Status': 'Not Revoked',
  'SHA-256 Fingerprint': fingerprint(ca),
  'Parent SHA-256 Fingerprint': '',
  'Audits Same as Parent': 'false',
  'JSON Array of All Full CRL URLs': '',
  'JSON Array of Partitioned CRLs': '',
  ...cells,
});

export const pems = (...cas: TestAuthority[]): Row[] =>
  cas.map((ca) => ({
    'SHA-256 Fingerprint': fingerprint(ca),
    'X.509 Certificate (PEM)': encodePem('CERTIFICATE', ca.certificate),
  }));

export const information = (owner: string, domain: string, cells: Row = {}): Row => ({
  'CA Owner Name': owner,
  'Company Website': `https://${domain}/`,
  'Recognized CAA Domains': domain,
  'Problem Reporting Mechanism': `revoke[at]${domain.replaceAll('.', '[dot]')}`,
  ...cells,
});

export async function newCcadbWorld(context: TestContext, engine: Engine = 'sqlite') {
  const open = await newDatabaseOpener(context, engine);
  const database = open();
  await migrate(database, [createIssuerTables]);
  const server = await LoopbackServer.start();
  const http = new HttpClient({ loopbackOnly: true });
  onTestFinished(() => http.close().then(() => server.close()));
  const folder = scratchFolder();
  const time = { now: Date.UTC(2030, 5) };
  const warnings: string[] = [];
  const reporter = { info: () => {}, warn: (text: string) => void warnings.push(text) };

  const serve = (name: string, content: Row[] | string | Buffer) =>
    server.route(name, () => fileAnswer('text/csv', Array.isArray(content) ? csv(content) : content));
  const refresh = async (sources: string[], { signal = new AbortController().signal, via = database } = {}) => {
    const { changed, problems } = await refreshCcadb(
      { database: via, http, clock: () => time.now, reporter },
      sources,
      signal,
    );
    return { changed, problems: problems.map(({ message }) => message) };
  };
  const save = (name: string, content: string | Buffer) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  const describe = ({ subject, keyHash }: Named, via = database) =>
    describeIssuer(via, { name: subject, keyHash, publicKey: null });

  return {
    ...{ database, open, server, folder, time, warnings, serve, save, refresh, describe },
    load: (...reports: (Row[] | string)[]) => refresh(reports.map((report, i) => serve(`report-${i}`, report))),
    nameOf: async (ca: Named, via = database) => (await describe(ca, via)).friendlyName,
    storeNames: (text: string | Buffer) => storeCaNames(database, save('names.yaml', text)),
    /** Puts an issuer in the index as a precertificate without a chain does: by the hash of its key. */
    async index({ subject, keyHash }: Named) {
      const claim = { issuerName: subject.toString('latin1'), issuerKeyHash: keyHash.toString('latin1') };
      const registry = new IssuerRegistry();
      return (await database.transaction((t) => registry.credit(t, { ...claim, chainKeys: [], der: Buffer.of() }))).id;
    },
  };
}
