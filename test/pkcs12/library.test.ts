import { createPublicKey, ECDH, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { connect, createSecureContext, createServer } from 'node:tls';
import { inspect } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import * as p12 from '../../src/exports/pkcs12.js';
import { DerReader } from '../../src/pki/der.js';
import { bitString, element, octetString, oid, sequence, unsigned } from '../../src/pki/der-writer.js';
import { decodePem } from '../../src/pki/pem.js';
import { Id } from '../../src/pki/pkcs12/syntax.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { runDocExamples } from '../support/doc-examples.js';
import {
  ca,
  certificateBag,
  ders,
  ecKey,
  expectSite,
  failure,
  holder,
  PASSWORD,
  pem,
  pfxOf,
  pkcs8,
  root,
  site,
  spkiOf,
  typed,
} from './kit.js';

const file = p12.encode(site.key, site.certificate, ca.chain, PASSWORD, { friendlyName: 'site' });
const entries = (...list: Buffer[]) => list.map((certificate) => ({ certificate }));
const AES = 'aes-256-cbc, pbkdf2 sha256, 2048 iterations';
const DES = 'des-ede3-cbc, pkcs12 sha1, 2048 iterations';

test.each([
  [undefined, 'hmac sha256, pkcs12 sha256, 2048 iterations', [AES]],
  ['modern2023', 'hmac sha256, pkcs12 sha256, 2048 iterations', [AES]],
  ['modern2026', 'pbmac1 sha256, pbkdf2 sha256, 2048 iterations', [AES]],
  ['legacy', 'hmac sha1, pkcs12 sha1, 1 iterations', [DES]],
  ['legacy-des', 'hmac sha1, pkcs12 sha1, 1 iterations', [DES]],
  ['legacy-rc2', 'hmac sha1, pkcs12 sha1, 1 iterations', ['rc2-40-cbc, pkcs12 sha1, 2048 iterations', DES]],
  ['passwordless', undefined, []],
] as const)('the profile %s protects a file as promised', async (profile, mac, encryption) => {
  const password = mac ? 'pässword 🔑' : '';
  const options = { profile, randomBytes: (length: number) => Buffer.alloc(length, 7) };
  const written = p12.encode(site.key, site.certificate, [], password, options);
  expect(await p12.encodeAsync(site.key, site.certificate, [], password, options)).toEqual(written);
  expect(p12.decodeAll(written, password).protection).toEqual({ mac, encryption });
  expectSite(p12.decode(written, password));
  expectSite(await p12.decodeAsync(written, password));
  expect(written.includes(pkcs8(site.key))).toBe(!mac);
});

test('salts are fresh', () => {
  expect(p12.encode(site.key, site.certificate, ca.chain, PASSWORD, { friendlyName: 'site' })).not.toEqual(file);
});

test.each([
  ['rsa', { modulusLength: 1024 }],
  ['rsa-pss', { modulusLength: 1024, hashAlgorithm: 'sha256' }],
  ['ec', { namedCurve: 'P-521' }],
  ['ed25519', {}],
  ['ed448', {}],
  ['dsa', { modulusLength: 1024 }],
])('an %s key finds its certificate', (type, options) => {
  const owner = holder(generateKeyPairSync(type as 'rsa', options as { modulusLength: number }).privateKey);
  const certificates = entries(site.certificate, ...ca.chain, owner.certificate);
  const identity = p12.decodeChain(p12.encodeAll({ keys: [{ privateKey: owner.key }], certificates }, 'x'), 'x');
  expect(spkiOf(identity.privateKey)).toEqual(spkiOf(owner.key));
  expect(ders([identity.certificate, ...identity.caCertificates])).toEqual([
    owner.certificate,
    ...ca.chain,
    site.certificate,
  ]);
  expect(identity.cert).toBe(pem(owner.certificate, ...ca.chain));
});

test('the results serve both ends of a TLS handshake', async () => {
  const client = holder(ecKey(), 'client.example');
  const trust = pem(root.certificate);
  const server = createServer(
    { ...(await p12.decodeChainAsync(file, PASSWORD)), ca: trust, requestCert: true },
    (socket) => socket.end(`hello ${socket.getPeerCertificate().subject.CN}`),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const text = p12.toPEM(
    p12.encode(client.key, client.certificate, [ca.certificate], 'x', { profile: 'legacy-rc2' }),
    'x',
  );
  const secureContext = createSecureContext({ key: text, cert: text, ca: trust });
  const { port } = server.address() as AddressInfo;
  const socket = connect({ host: '127.0.0.1', port, servername: 'localhost', secureContext });
  expect((await socket.toArray()).join('')).toBe('hello client.example');
  expect(createSecureContext(p12.decodeChain(file, PASSWORD)).context).toBeDefined();
});

test('logging a result does not show the key', () => {
  expect(inspect(p12.decodeChain(file, PASSWORD), { depth: 5 })).not.toContain('PRIVATE KEY');
});

test('toPEM labels each block truly, and puts the leaf before its issuers', async () => {
  const crl = sequence(unsigned(1));
  const certificates = entries(root.certificate, site.certificate, ca.certificate);
  const written = await p12.encodeAllAsync({ keys: [{ privateKey: site.key }], certificates, crls: [crl] }, 'x');
  expect(decodePem(await p12.toPEMAsync(written, 'x'))).toEqual([
    { label: 'PRIVATE KEY', der: pkcs8(site.key) },
    ...[site.certificate, ...ca.chain].map((der) => ({ label: 'CERTIFICATE', der })),
    { label: 'X509 CRL', der: crl },
  ]);
});

test('an alias chooses among several keys, each with its own chain', () => {
  const otherCa = TestAuthority.root({ name: { CN: 'Example CA' } });
  const key = ecKey();
  const other = holder(key, 'other.example', spkiOf(key), otherCa);
  const keys = [
    { privateKey: site.key, friendlyName: 'Web' },
    { privateKey: other.key, friendlyName: 'mail' },
  ];
  const store = p12.encodeAll(
    { keys, certificates: entries(otherCa.certificate, other.certificate, ...ca.chain, site.certificate) },
    'x',
  );
  expect(() => p12.decodeChain(store, 'x')).toThrow(failure('pkcs12_wrong_contents', /2 private keys.*"Web", "mail"/));
  expect(() => p12.decodeChain(store, 'x', { alias: 'ftp' })).toThrow(/no private keys have the alias "ftp"/);
  expectSite(p12.decodeChain(store, 'x', { alias: 'web' }));
  expect(ders(p12.decodeChain(store, 'x', { alias: 'web' }).caCertificates)).toEqual(ca.chain);
  expect(ders(p12.decodeChain(store, 'x', { alias: 'mail' }).caCertificates)).toEqual([otherCa.certificate]);
});

test('the public key outranks a local identifier, which only chooses among renewals', () => {
  const id = element(0x31, sequence(oid(Id.localKeyId), element(0x31, octetString(Buffer.of(1)))));
  const key = typed(Id.keyBag, pkcs8(site.key), id);
  expectSite(p12.decodeChain(pfxOf([certificateBag(ca.certificate, id), certificateBag(site.certificate), key]), ''));
  const renewal = holder(site.key);
  expectSite(
    p12.decodeChain(pfxOf([certificateBag(site.certificate), certificateBag(renewal.certificate, id), key]), ''),
    renewal,
  );
});

test('a certificate with a compressed point belongs to its key', () => {
  const spki = spkiOf(site.key);
  const point = ECDH.convertKey(spki.subarray(-65), 'prime256v1', undefined, undefined, 'compressed') as Buffer;
  const owner = holder(site.key, 'localhost', sequence(new DerReader(spki).enter().encoding(), bitString(point)));
  expectSite(p12.decode(p12.encode(site.key, owner.certificate, [], 'x'), 'x'), owner);
});

test('an Ed25519 key in version 2 of PKCS#8 is read', () => {
  const { privateKey } = generateKeyPairSync('ed25519');
  const publicKey = element(0x81, Buffer.of(0), spkiOf(privateKey).subarray(-32));
  const second = sequence(unsigned(1), pkcs8(privateKey).subarray(5), publicKey);
  expect(p12.decodeAll(pfxOf([typed(Id.keyBag, second)]), '').keys[0]!.privateKey.equals(privateKey)).toBe(true);
});

test('issuers that certify each other end the chain', () => {
  const first = TestAuthority.root({ name: { CN: 'A' } });
  const second = first.subordinate({ name: { CN: 'B' } });
  const cross = second.subordinate({ name: { CN: 'A' }, key: first.key });
  const leaf = holder(site.key, 'localhost', spkiOf(site.key), second);
  const written = p12.encode(site.key, leaf.certificate, [cross.certificate, second.certificate], 'x');
  expect(ders(p12.decodeAll(written, 'x').keys[0]!.chain)).toEqual([second.certificate, cross.certificate]);
});

test('files with only keys, only certificates or nothing open, and say what they lack', () => {
  const keyOnly = p12.encodeAll({ keys: [{ privateKey: site.key }] }, 'x');
  const certificatesOnly = p12.encodeAll({ certificates: entries(...ca.chain) }, 'x');
  expect(p12.decodeAll(keyOnly, 'x')).toMatchObject({ keys: [{ certificate: undefined }], certificates: [] });
  expect(p12.decodeAll(p12.encodeAll({}, 'x'), 'x')).toMatchObject({ keys: [], certificates: [] });
  expect(ders(p12.decodeTrustStore(certificatesOnly, 'x'))).toEqual(ca.chain);
  expect(() => p12.decode(keyOnly, 'x')).toThrow(failure('pkcs12_wrong_contents', /no certificate/));
  expect(() => p12.decode(certificatesOnly, 'x')).toThrow(failure('pkcs12_wrong_contents', /no private key/));
  expect(() => p12.decode(file, PASSWORD)).toThrow(/2 more certificates; use decodeChain/);
  expect(() => p12.decodeTrustStore(file, PASSWORD)).toThrow(/not a trust store/);
});

test('a trust store gives each certificate a name of its own', async () => {
  const twin = TestAuthority.root({ name: { CN: 'EXAMPLE ROOT' } });
  const given = [
    new X509Certificate(root.certificate),
    pem(twin.certificate),
    { certificate: ca.certificate, friendlyName: 'ca' },
  ];
  const store = await p12.encodeTrustStoreAsync(given, p12.DEFAULT_PASSWORD);
  expect(p12.decodeAll(store, 'changeit').certificates).toMatchObject(
    ['CN=Example Root', 'CN=EXAMPLE ROOT (2)', 'ca'].map((friendlyName) => ({ friendlyName, trusted: true })),
  );
  expect(await p12.decodeTrustStoreAsync(store, 'changeit')).toHaveLength(3);
  const clash = ca.chain.map((certificate) => ({ certificate, friendlyName: 'ca' }));
  expect(() => p12.encodeTrustStore(clash, 'x')).toThrow(/two certificates have the name "ca"/);
});

test('writing a file again keeps its attributes, and never widens trust', () => {
  const narrow = sequence(oid(Id.javaTrustedUsage), element(0x31, oid('1.3.6.1.5.5.7.3.1')));
  const contents = p12.decodeAll(
    pfxOf([certificateBag(ca.certificate, element(0x31, narrow)), certificateBag(root.certificate)]),
    '',
  );
  const again = p12.encodeAll(contents, 'x');
  expect(p12.decodeAll(again, 'x').certificates).toMatchObject([
    { trusted: true, otherAttributes: [narrow] },
    { trusted: false },
  ]);
  expect(ders(p12.decodeTrustStore(again, 'x'))).toEqual([ca.certificate]);
  contents.certificates[0]!.trusted = false;
  expect(p12.decodeAll(p12.encodeAll(contents, 'x'), 'x').certificates[0]!.otherAttributes).toEqual([]);
});

test('mistakes in a call are named', () => {
  const write =
    (options: object, password: unknown = 'x', key: unknown = site.key) =>
    () =>
      p12.encode(key as never, site.certificate, [], password as never, options);
  expect(write({ profile: 'old' })).toThrow(failure('bad_parameter', /profile must be one of/));
  expect(write({ profile: 'passwordless' })).toThrow(failure('bad_parameter', /must be empty/));
  expect(write({ iterations: 0 })).toThrow(failure('bad_parameter', /iteration count/));
  expect(write({ randomBytes: () => Buffer.alloc(0) })).toThrow(failure('bad_parameter', /gave 0 bytes/));
  expect(write({}, null)).toThrow(failure('bad_parameter', /must be a string/));
  expect(write({}, 'x', createPublicKey(site.key))).toThrow(failure('bad_parameter', /private KeyObject/));
  expect(write({}, 'x', ecKey())).toThrow(failure('pkcs12_wrong_contents', /no certificate matches/));
  expect(() => p12.decode('site.p12' as never, 'x')).toThrow(failure('bad_parameter', /as bytes/));
  expect(() => p12.decode(file, 'x', { limits: { maxBytes: Number.NaN } })).toThrow(failure('bad_parameter'));
});

test('the async forms let other work run, and can be aborted', async () => {
  let turns = 0;
  const timer = setInterval(() => turns++, 0);
  onTestFinished(() => clearInterval(timer));
  // This profile derives nothing on the thread pool.
  const slow = await p12.encodeAsync(site.key, site.certificate, [], 'x', { profile: 'legacy', iterations: 50_000 });
  const whileWriting = turns;
  expectSite(await p12.decodeAsync(slow, 'x'));
  expect(Math.min(whileWriting, turns - whileWriting)).toBeGreaterThan(2);
  const controller = new AbortController();
  const pending = p12.decodeAsync(slow, 'x', { signal: controller.signal });
  setImmediate(() => controller.abort(new Error('enough')));
  await expect(pending).rejects.toThrow('enough');
  await expect(p12.decodeAsync(file, 'wrong')).rejects.toThrow(failure('pkcs12_incorrect_password'));
});

test('the examples in docs/pkcs12.md print what the page says', async () => {
  const old = p12.encode(site.key, site.certificate, ca.chain, 'changeit', {
    profile: 'legacy-rc2',
    friendlyName: 'site',
  });
  const files = {
    'site.pfx': old,
    'key.pem': site.keyPem,
    'fullchain.pem': pem(site.certificate, ...ca.chain),
    'roots.pem': pem(root.certificate),
  };
  expect(await runDocExamples('docs/pkcs12.md', files)).toHaveLength(3);
});
