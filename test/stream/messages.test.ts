import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { issuancesAfter } from '../../src/issuances/feed.js';
import { unknownIssuer } from '../../src/issuers/issuer.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { ifReadable } from '../../src/stream/extension-texts.js';
import { Announcement } from '../../src/stream/messages.js';
import { START } from '../support/world.js';
import { newServed } from './served.js';

test('the three paths give the shapes of the Go server, with the values that OpenSSL reads', async (context) => {
  const world = await newServed(context);
  const [lite, full, domains] = await Promise.all(
    ['/', '/full-stream', '/domains-only/'].map((path) => world.connect(path)),
  );
  const log = world.addLog('rfc6962');
  const issued = world.issue(['www.example.com', 'example.com'], { serial: Buffer.from('00c0ffee', 'hex') });
  log.addPrecertificate(issued);
  await world.sync();
  const x509 = new X509Certificate(issued.precertificate);
  const absent = { C: null, L: null, O: null, OU: null, ST: null, email_address: null };
  const issuer = {
    ...absent,
    C: 'US',
    CN: 'Example CA 1',
    O: 'Example, Inc.',
    aggregated: '/C=US/CN=Example CA 1/O=Example, Inc.',
  };
  const leaf_cert = {
    all_domains: ['example.com', 'www.example.com'],
    extensions: expect.objectContaining({
      authorityKeyIdentifier: expect.stringMatching(/^keyid:([\da-f]{2}:){19}[\da-f]{2}$/),
      basicConstraints: 'CA:FALSE',
      keyUsage: expect.stringMatching(/^Digital Signature/),
      subjectAltName: x509.subjectAltName,
      ctlPoisonByte: true,
    }),
    fingerprint: x509.fingerprint,
    sha1: x509.fingerprint,
    sha256: x509.fingerprint256,
    not_after: Date.parse(x509.validTo) / 1000,
    not_before: Date.parse(x509.validFrom) / 1000,
    serial_number: x509.serialNumber,
    signature_algorithm: 'ecdsa, sha256',
    subject: { ...absent, CN: 'www.example.com', aggregated: '/CN=www.example.com' },
    issuer,
    is_ca: false,
  };
  const url = (await world.statusOf(log)).url.replace(/\/$/, '');
  const data = {
    cert_index: 0,
    cert_link: `${url}/ct/v1/get-entries?start=0&end=0`,
    leaf_cert,
    seen: START / 1000,
    source: { name: log.name, url, timestamp: START / 1000, type: 'rfc6962' },
    update_type: 'PrecertLogEntry',
  };
  expect(await lite!.through(1)).toEqual([{ id: '1', message_type: 'certificate_update', data }]);
  expect((await fetch(data.cert_link)).status).toBe(200);
  expect((await full!.through(1))[0].data).toEqual({
    ...data,
    leaf_cert: { ...leaf_cert, as_der: issued.precertificate.toString('base64') },
    chain: [
      {
        subject: issuer,
        friendly_name: 'Unverified: Example, Inc.',
        pubkey_sha256: issued.issuerKeyHash.toString('hex'),
        pubkey_der: parseCertificate(issued.chain[0]!).publicKey.toString('base64'),
      },
    ],
  });
  expect(await domains!.through(1)).toEqual([{ id: '1', message_type: 'dns_entries', data: leaf_cert.all_domains }]);
});

test('an unreadable certificate is sent with its names, and the stream goes on', async (context) => {
  const world = await newServed(context);
  const client = await world.connect('/full-stream');
  world.log.add({ body: world.issue('damaged.example.com').certificate.subarray(1) });
  world.log.addCertificate(world.issue('sound.example.com'));
  await world.sync();
  const [damaged, sound] = await client.through(2);
  expect(damaged.data.leaf_cert).toMatchObject({
    serial_number: '',
    signature_algorithm: 'unknown',
    subject: { CN: '' },
  });
  expect(damaged.data.leaf_cert.all_domains).toContain('damaged.example.com');
  expect(sound.data).toMatchObject({
    update_type: 'X509LogEntry',
    cert_index: 1,
    cert_link: '',
    source: { type: 'tiled' },
  });
  expect(sound.data.leaf_cert.extensions.ctlPoisonByte).toBeUndefined();
});

test('no damage to a certificate keeps it from being encoded', async (context) => {
  const world = await newServed(context);
  world.log.addCertificate(world.issue('example.com'));
  await world.sync();
  const stored = (await issuancesAfter(world.database.queries, 0, 1))[0]!;
  const change = fc.tuple(fc.nat(stored.der.length - 1), fc.nat(255));
  const encodes = fc.property(fc.array(change, { minLength: 1, maxLength: 8 }), (changes) => {
    const der = Buffer.from(stored.der);
    for (const [at, byte] of changes) der[at] = byte;
    const certificate = ifReadable(() => parseCertificate(der));
    const issuer = unknownIssuer({ name: certificate?.issuer ?? der, keyHash: null, publicKey: null });
    const { data } = JSON.parse(
      String(new Announcement({ ...stored, der, certificate }, issuer, undefined).as('full')),
    );
    expect(data.leaf_cert.as_der).toBe(der.toString('base64'));
  });
  fc.assert(encodes, { numRuns: 1000 });
});
