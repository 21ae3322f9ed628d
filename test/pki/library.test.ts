// The built package, as someone who imports it meets it.
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { encodePem } from '../../src/pki/pem.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { TestLog } from '../../src/sandbox/test-log.js';
import { download, listedLogs } from '../sandbox/monitor.js';
import { PACKAGE, runDocExamples, runInPackage } from '../support/doc-examples.js';
import { scratchFolder } from '../support/scratch.js';

const ENTRY_POINTS = Object.keys(JSON.parse(readFileSync(join(PACKAGE, 'package.json'), 'utf8')).exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => path.replace('.', 'certwright'));

test('the examples in docs/library.md print what the page says', async () => {
  const ca = TestAuthority.root().subordinate({ name: { C: 'US', O: 'Example, Inc.', CN: 'Example CA' } });
  const issuance = ca.issue({
    dnsNames: ['example.com', '*.example.com'],
    notBefore: Date.UTC(2030, 0),
    notAfter: Date.UTC(2030, 3),
  });
  const log = new TestLog({ protocol: 'rfc6962', clock: Date.now });
  log.addPrecertificate(issuance);
  log.addCertificate(issuance);
  const server = await LoopbackServer.start({ logs: [log] });
  onTestFinished(() => server.close());
  const { url } = (await listedLogs(server.logListUrl))[0]!;
  const printed = await runDocExamples('docs/library.md', {
    'fullchain.pem': [issuance.certificate, ca.certificate].map((der) => encodePem('CERTIFICATE', der)).join(''),
    'precertificate.pem': encodePem('CERTIFICATE', issuance.precertificate),
    'log_list.json': await download(server.logListUrl),
    'get-sth.json': await download(`${url}ct/v1/get-sth`),
    'get-entries.json': await download(`${url}ct/v1/get-entries?start=0&end=1`),
  });
  expect(printed).toHaveLength(4);
});

const FORMATS = [
  'dist/exports/',
  'dist/core/',
  'dist/pki/',
  'node:buffer',
  'node:crypto',
  'node:net',
  'node:url',
  'node:timers',
];
const NETWORK = ['dist/net/', 'node:', 'node_modules/ipaddr.js/'];
/** The beginnings of the paths that an entry point may load beyond the formats. */
const NEEDS: Record<string, string[]> = {
  'certwright/caa': [
    ...NETWORK,
    'dist/watch/caa-lookup.js',
    'node_modules/dns-packet/',
    'node_modules/@leichtgewicht/',
  ],
  'certwright/ocsp': [...NETWORK, 'dist/revocation/ocsp-client.js', 'dist/revocation/ocsp-query.js'],
  'certwright/safe-fetch': NETWORK,
  'certwright/x509': ['node_modules/punycode.js/'],
};

const RECORD_LOADS = `
  import { writeSync } from 'node:fs';
  export function load(url, context, next) {
    writeSync(1, url + '\\n');
    return next(url, context);
  }`;

test.each(ENTRY_POINTS)('%s loads nothing that it does not need', async (entryPoint) => {
  const output = await runInPackage(`
    import { createRequire, register } from 'node:module';
    register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(RECORD_LOADS)}`)});
    await import('${entryPoint}');
    for (const path of Object.keys(createRequire(import.meta.url).cache)) console.log(path);`);
  const loaded = output
    .trim()
    .split('\n')
    .map((url) =>
      url.startsWith('node:') ? url : relative(PACKAGE, url.startsWith('file:') ? fileURLToPath(url) : url),
    );
  expect(loaded).toContain(`${entryPoint.replace('certwright', 'dist/exports')}.js`);
  const allowed = [...FORMATS, ...(NEEDS[entryPoint] ?? [])];
  expect(loaded.filter((path) => !allowed.some((start) => path.startsWith(start)))).toEqual([]);
});

test("the declarations compile in someone else's project, and hide what is internal", async () => {
  const cwd = scratchFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(PACKAGE, join(cwd, 'node_modules/certwright'));
  symlinkSync(join(PACKAGE, 'node_modules/@types'), join(cwd, 'node_modules/@types'));
  writeFileSync(
    join(cwd, 'main.mts'),
    `${ENTRY_POINTS.map((entryPoint, i) => `export * as entry${i} from '${entryPoint}';`).join('\n')}
    import { tbsOfCertificate } from 'certwright/ct';
    import { type Certificate, parseCertificate, readNames } from 'certwright/x509';
    const certificate: Certificate = parseCertificate(new Uint8Array());
    export const names: string[] = readNames(certificate).dnsNames;
    export const tbs: string = tbsOfCertificate(certificate).toString('hex');
    export type Internal = Extract<keyof Certificate, 'outline' | 'bytes' | 'extension'>;
    export const nothingInternal: [Internal] extends [never] ? true : false = true;`,
  );
  const command = [
    join(PACKAGE, 'node_modules/typescript/bin/tsc'),
    ...'--noEmit --strict --module nodenext --lib es2023 --types node main.mts'.split(' '),
  ];
  const { stdout } = await promisify(execFile)(process.execPath, command, { cwd }).catch((error) => ({
    stdout: `${error.message}${error.stdout}`,
  }));
  expect(stdout).toBe('');
});
