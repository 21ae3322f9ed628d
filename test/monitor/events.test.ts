import { createHash } from 'node:crypto';
import { readdirSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { extraChain, extraPrecertificate } from '../../src/pki/ct/leaf.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { notFound } from '../../src/sandbox/answer.js';
import { distinguishedName } from '../../src/sandbox/certificate-fields.js';
import { pem } from '../sandbox/peers.js';
import { PROTOCOLS } from '../support/world.js';
import { filesIn, newBench } from './bench.js';
import { logOddities, WATCHLIST } from './oddities.js';

describe.for(PROTOCOLS)('%s', (protocol) => {
  test('an issuance is saved with its whole chain and announced once, however often it is logged', async () => {
    const bench = await newBench();
    const log = bench.addLog(protocol);
    const issuance = bench.issue(['www.example.com', 'example.org'], {
      notBefore: Date.UTC(2024, 0, 26, 3, 47, 26),
      notAfter: Date.UTC(2024, 3, 25),
      serial: Buffer.of(1, 0xab),
      signer: bench.ca.precertificateSigner(),
    });
    bench.fill(log, ['example.net']);
    log.addPrecertificate(issuance);
    log.addCertificate(issuance);
    const { stdout } = await bench.run(['-stdout']);

    const [hash, key, url] = [
      sha256Hex(issuance.precertificate),
      sha256Hex(issuance.publicKey),
      bench.server.urlOf(log),
    ];
    const stem = `state/certs/${hash.slice(0, 2)}/${hash}`;
    expect(bench.events()).toMatchObject([
      {
        EVENT: 'discovered_cert',
        SUMMARY: 'Certificate Discovered for .example.com',
        WATCH_ITEM: '.example.com',
        LOG_URI: url,
        ENTRY_INDEX: '1',
        TBS_SHA256: issuance.tbsSha256,
        CERT_SHA256: hash,
        FINGERPRINT: hash,
        PUBKEY_SHA256: key,
        PUBKEY_HASH: key,
        CERT_PARSEABLE: 'yes',
        CERT_FILENAME: bench.path(`${stem}.pem`),
        JSON_FILENAME: bench.path(`${stem}.v1.json`),
        TEXT_FILENAME: bench.path(`${stem}.txt`),
        NOT_BEFORE: '2024-01-26 03:47:26 +0000 UTC',
        NOT_BEFORE_UNIXTIME: '1706240846',
        NOT_AFTER_RFC3339: '2024-04-25T00:00:00Z',
        SUBJECT_DN: 'CN=www.example.com',
        ISSUER_DN: 'C=US, O=Example\\, Inc., CN=Example CA 1',
        SERIAL: '1ab',
      },
    ]);
    expect(issuance.precertificateChain).toHaveLength(3);
    expect(bench.read(`${stem}.pem`)).toBe(pem(issuance.precertificate, ...issuance.precertificateChain));
    expect(JSON.parse(bench.read(`${stem}.v1.json`))).toEqual({
      dns_names: ['www.example.com', 'example.org'],
      ip_addresses: [],
      not_before: '2024-01-26T03:47:26Z',
      not_after: '2024-04-25T00:00:00Z',
      pubkey_sha256: key,
      tbs_sha256: issuance.tbsSha256,
    });
    expect(stdout).toBe(`${bench.read(`${stem}.txt`)}\n`);
    expect(stdout).toContain(`${hash}:\n\t     DNS Name = www.example.com\n\t     DNS Name = example.org\n`);
    expect(stdout).toContain(`\t    Log Entry = 1 @ ${url}\n`);
    expect(readdirSync(bench.path(`state/certs/${issuance.tbsSha256.slice(0, 2)}`))).toContain(
      `.${issuance.tbsSha256}.notified`,
    );
  });

  test('odd certificates are reported with what can be read of them', async () => {
    const bench = await newBench(WATCHLIST);
    const cases = logOddities(bench, bench.addLog(protocol));
    const { stdout } = await bench.run(['-stdout']);
    const events = Object.fromEntries(bench.events().map((event) => [cases[Number(event.ENTRY_INDEX)], event]));
    const error = expect.stringMatching(/\w/);
    expect(events).toMatchObject({
      ordinary: { WATCH_ITEM: 'www.example.com' },
      expired: { NOT_AFTER: '2001-01-26 03:47:26 +0000 UTC' },
      wildcardOfExact: { WATCH_ITEM: 'exact.test' },
      international: { WATCH_ITEM: '.xn--bcher-kva.example' },
      negativeSerial: { SERIAL: '-ff' },
      paddedSerial: { SERIAL_PARSE_ERROR: error },
      zones: { NOT_BEFORE: '2024-01-26 03:47:00 +0130 +0130', NOT_AFTER_RFC3339: '2050-01-26T03:47:26-00:30' },
      badValidity: { EVENT: 'discovered_cert', VALIDITY_PARSE_ERROR: error },
      badIssuer: { EVENT: 'discovered_cert', ISSUER_PARSE_ERROR: error },
      escapedSubject: { SUBJECT_DN: String.raw`O=A\, B\\C\x0a\x1b\xa0\u202e\U000e0001, OU=x+ST=y` },
      badNames: { EVENT: 'malformed_cert' },
      badCommonName: { EVENT: 'malformed_cert' },
    });
    expect(cases.filter((name) => !events[name])).toEqual(['unwatched', 'unwatched', 'hostAsMailbox', 'hostAsMailbox']);
    expect(events.badValidity).not.toHaveProperty('NOT_AFTER');
    expect(stdout).toContain('IP Address = 10.0.0.1\n');
    expect(stdout).toContain('DNS Name = <unparsable>.example.com\n');
    expect(stdout).toContain('damaged, and a name in it matches .example.com');
    expect(stdout).toMatch(/^[\t\n -~]*$/);
  });

  test('a malformed entry is saved whole and announced, whatever the watchlist', async () => {
    const bench = await newBench();
    const log = bench.addLog(protocol);
    const precertificate = Buffer.from('precertificate');
    const { leafInput } = log.add({
      body: Buffer.of(1),
      issuerKeyHash: Buffer.alloc(32),
      precertificate,
      chain: bench.ca.chain,
    });
    await bench.run();
    const stem = `${bench.logFolder(log)}/malformed_entries/0`;
    expect(bench.events()).toMatchObject([
      {
        EVENT: 'malformed_cert',
        SUMMARY: `Unable to Parse Entry 0 in ${bench.server.urlOf(log)}`,
        LEAF_HASH: createHash('sha256').update('\0').update(leafInput).digest('base64'),
        PARSE_ERROR: expect.stringContaining('not a well-formed certificate'),
        ENTRY_FILENAME: bench.path(`${stem}.json`),
        TEXT_FILENAME: bench.path(`${stem}.txt`),
        CERT_PARSEABLE: 'no',
      },
    ]);
    const saved = JSON.parse(bench.read(`${stem}.json`));
    const extraData = Buffer.from(saved.extra_data, 'base64');
    expect(saved.leaf_input).toBe(leafInput.toString('base64'));
    expect([extraPrecertificate(extraData), ...extraChain(extraData, true)]).toEqual([
      precertificate,
      ...bench.ca.chain,
    ]);
  });

  test('a log cannot silence an entry by serving an announced precertificate beside it', async () => {
    const bench = await newBench();
    const log = bench.addLog(protocol);
    const [known, rogue] = [bench.issue('known.example.com'), bench.issue('rogue.example.com')];
    log.addPrecertificate(known);
    log.addPrecertificate(rogue, { precertificate: known.precertificate });
    await bench.run();
    expect(bench.events()[1]).toMatchObject({
      SUBJECT_DN: 'CN=rogue.example.com',
      CHAIN_ERROR: expect.stringContaining('not the one in its tree'),
      TEXT_FILENAME: expect.stringContaining(rogue.tbsSha256),
    });
  });
});

test('a missing issuer does not hold back the alert', async () => {
  const bench = await newBench();
  const issuance = bench.issue('example.com');
  bench.addLog('static').addCertificate(issuance);
  bench.server.intercept = ({ path }) => (path.startsWith('issuer/') ? notFound() : undefined);
  const { stdout } = await bench.run(['-stdout']);
  const [event] = bench.events();
  expect(event?.CHAIN_ERROR).toContain(sha256Hex(bench.ca.certificate));
  expect(stdout).toContain(`\tError Building Chain = ${event?.CHAIN_ERROR}\n`);
  const [warning, ...rest] = bench.read(event!.CERT_FILENAME!.slice(bench.env.HOME.length)).split('\n');
  expect([warning, rest.join('\n')]).toEqual([expect.stringMatching(/^Warning: /), pem(issuance.certificate)]);
});

test('a subject too large for the environment is cut, and stops nothing', async () => {
  const bench = await newBench();
  bench
    .addLog('rfc6962')
    .addCertificate(bench.issue('example.com', { subject: distinguishedName({ O: '東'.repeat(200_000) }) }));
  await bench.run();
  expect(bench.events()[0]?.SUBJECT_DN).toBe(`O=${'東'.repeat(31_998)}...`);
});

test('mail goes through sendmail, and a hostile issuer stays text there and on standard output', async () => {
  const bench = await newBench();
  const hostile = bench.ca.subordinate({ name: { CN: 'Ü\n.\nBcc: thief@evil.test\r\x1b[2J' } });
  bench.addLog('rfc6962').addCertificate(bench.issue('example.com', {}, hostile));
  bench.write('config/email_recipients', '\ufeff# on call\r\n root \r\n\r\n-oX@example.com\r\n');
  const { stdout } = await bench.run(['-email', 'a@example.com', '--email=b@example.com', '-stdout'], {
    env: { EMAIL: 'monitor@example.com' },
  });
  expect(bench.read('sendmail-arguments')).toBe(
    '-i\n-f\nmonitor@example.com\n--\na@example.com\nb@example.com\nroot\n-oX@example.com\n',
  );
  const [headers, body] = bench.read('mail').split('\n\n');
  expect(headers?.split('\n')).toEqual([
    'From: monitor@example.com',
    'To: a@example.com, b@example.com, root, -oX@example.com',
    'Subject: [certspotter] Certificate Discovered for .example.com',
    expect.stringMatching(/^Date: \w{3}, \d\d \w{3} \d{4} [\d:]{8} \+0000$/),
    expect.stringMatching(/^Message-ID: <\S+@\S+>$/),
    'Mime-Version: 1.0',
    'Content-Type: text/plain; charset=UTF-8',
    'Content-Transfer-Encoding: 8bit',
    'X-Mailer: Certwright',
  ]);
  expect(`${body}\n`).toBe(stdout);
  expect(body).toContain(`${String.raw`Issuer = CN=Ü\x0a.\x0aBcc: thief@evil.test\x0d\x1b[2J`}\n`);
});

test('mail comes first, then the script, then the executable hooks by name', async () => {
  const bench = await newBench();
  bench.fill(bench.addLog('rfc6962'), ['example.com']);
  const noting = (name: string) =>
    bench.script(name, `set -e; echo noise; echo noise > /dev/stderr; echo "${name} $#" >> "$HOME/order"`);
  for (const name of ['b', 'Z', '.hidden', 'folder/inside']) noting(`config/hooks.d/${name}`);
  bench.write('config/hooks.d/README', 'not a program');
  symlinkSync(noting('linked'), bench.path('config/hooks.d/c'));
  symlinkSync(bench.path('nowhere'), bench.path('config/hooks.d/d'));
  const { stdout, stderr } = await bench.run(['-script', noting('script'), '-email', 'root'], {
    env: { SENDMAIL_PATH: noting('mailer') },
  });
  expect(bench.read('order')).toBe('mailer 3\nscript 0\nconfig/hooks.d/Z 0\nconfig/hooks.d/b 0\nlinked 0\n');
  expect(stdout + stderr).not.toContain('noise');
});

test('with -no_save, every copy is announced, from files that last as long as its hooks', async () => {
  const bench = await newBench();
  const log = bench.addLog('rfc6962');
  const issuance = bench.issue('example.com');
  log.addPrecertificate(issuance);
  log.addCertificate(issuance);
  const script = bench.script('keep', 'cat "$CERT_FILENAME" >> "$HOME/kept"');
  const { stdout } = await bench.run(['-no_save', '-stdout', '-script', script]);
  expect(bench.read('kept')).toBe(
    pem(issuance.precertificate, ...issuance.chain, issuance.certificate, ...issuance.chain),
  );
  expect(stdout).not.toContain('Filename');
  expect([filesIn(bench.path('state/certs')), filesIn(bench.env.TMPDIR)]).toEqual([{}, {}]);
});
