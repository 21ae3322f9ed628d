import { hash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/core/time.js';
import { checkResponse } from '../../src/exports/ocsp.js';
import { parseCertificate } from '../../src/pki/certificate.js';
import { DerReader, Tag } from '../../src/pki/der.js';
import { element, NULL, octetString, oid, sequence, unsigned } from '../../src/pki/der-writer.js';
import { parseResponse } from '../../src/pki/ocsp/response.js';
import { publicKeyBits } from '../../src/pki/public-key.js';
import { distinguishedName, extension, KeyPurpose, POISON } from '../../src/sandbox/certificate-fields.js';
import { keyIdOf, SigningKey } from '../../src/sandbox/keys.js';
import { buildOcspResponse, certIdOf, type OcspAnswer } from '../../src/sandbox/ocsp-responder.js';
import { ca, delegate, FRESH, issuer, leaf, NO_CHECK, NOW, refusal, respond, root, seal } from './kit.js';

const check = (response: Uint8Array, now = NOW) => checkResponse(leaf, issuer, response, { clock: () => now });
const checking = (response: Buffer, now?: number) => () => check(response, now);
const answering = (...answers: OcspAnswer[]) => buildOcspResponse(ca, answers, FRESH);
const certId = certIdOf(ca, leaf.serial);
const REVOKED = { revokedAt: NOW - DAY, reason: 1 };
const GOOD = { revoked: false };

/** The ResponseData of a good answer, with these fields in place of its ResponderID. */
function dataWith(...fields: Buffer[]) {
  const usual = new DerReader(parseResponse(respond()).signed).enter();
  usual.read();
  return sequence(...fields, usual.encoding(), usual.encoding());
}
const byName = (name: Buffer) => element(0xa1, name);
const byKey = (key: SigningKey) => element(0xa2, octetString(keyIdOf(key.publicKey)));
const embedded = (...certificates: Buffer[]) => element(0xa0, sequence(...certificates));

describe('statuses', () => {
  test('good, revoked and unknown', () => {
    const times = { ...FRESH, producedAt: FRESH.thisUpdate };
    expect(check(new Uint8Array(respond()))).toEqual({ ...GOOD, ...times });
    expect(check(respond({}, REVOKED))).toEqual({ revoked: true, ...REVOKED, ...times });
    expect(checking(respond({}, 'unknown'))).toThrow(refusal('ocsp_unknown'));
  });

  test.for([undefined, 0, 7, 99])('the reason %s is passed on', (reason) => {
    expect(check(respond({}, { ...REVOKED, reason }))).toMatchObject({ revoked: true, reason });
  });

  test("other certificates' answers are passed over, and the gravest of its own counts", () => {
    const other = { certId: certIdOf(ca, Buffer.of(5)), status: REVOKED };
    const good = { certId, status: 'good' } as const;
    expect(check(answering(other, good))).toMatchObject(GOOD);
    expect(check(answering(good, { certId, status: REVOKED }))).toMatchObject({ revoked: true });
    expect(checking(answering(good, { certId, status: 'unknown' }))).toThrow(refusal('ocsp_unknown'));
  });
});

describe('the CertID', () => {
  const idWith = (algorithm: string, digest: string) =>
    sequence(
      sequence(oid(algorithm)),
      octetString(hash(digest, ca.subject, 'buffer')),
      octetString(hash(digest, publicKeyBits(ca.key.publicKey), 'buffer')),
      element(Tag.integer, leaf.serial),
    );

  test('may use SHA-256', () => {
    expect(check(answering({ certId: idWith('2.16.840.1.101.3.4.2.1', 'sha256'), status: 'good' }))).toMatchObject(
      GOOD,
    );
  });

  test.for([
    ['serial', certIdOf(ca, Buffer.of(5)), 'says nothing about'],
    ['name hash', certIdOf({ ...ca, subject: root.subject }, leaf.serial), 'another issuer'],
    ['key hash', certIdOf({ ...ca, key: root.key }, leaf.serial), 'another issuer'],
    ['digest', idWith('1.2.840.113549.2.5', 'md5'), 'not supported'],
  ] as const)('with another %s is refused', ([, id, message]) => {
    expect(checking(answering({ certId: id, status: 'good' }))).toThrow(refusal('ocsp_wrong_certificate', message));
  });

  test('must be there', () => expect(checking(answering())).toThrow(refusal('ocsp_wrong_certificate')));
});

describe('the signer', () => {
  const sound = delegate();

  test.for([
    ['a delegate', sound],
    [
      'a delegate with a critical no-check',
      delegate({ extraExtensions: [extension('1.3.6.1.5.5.7.48.1.5', NULL, true)] }),
    ],
    ['a delegate that comes last', { ...sound, certificates: [...ca.chain, sound.certificate] }],
    ['a delegate behind rubbish', { ...sound, certificates: [sequence(NULL), sound.certificate] }],
    [
      'a delegate behind its expired certificate',
      { ...sound, certificates: [delegate({ notAfter: NOW - HOUR }, ca, sound.signer).certificate, sound.certificate] },
    ],
    ['the issuer, embedding itself', { certificates: ca.chain }],
    ['the issuer, embedding a delegate', { certificates: sound.certificates }],
  ] as const)('may be %s', ([, options]) => expect(check(respond(options))).toMatchObject(GOOD));

  test.for([
    ['an ordinary leaf of the same CA', delegate({ keyPurposes: [KeyPurpose.serverAuth] }), 'lacks the OCSPSigning'],
    ['a leaf for any purpose', delegate({ keyPurposes: ['2.5.29.37.0'] }), 'lacks the OCSPSigning'],
    ['a leaf with only no-check', delegate({ extensions: [NO_CHECK] }), 'lacks the OCSPSigning'],
    ['a delegate with damaged purposes', delegate({ extensions: [extension('2.5.29.37', NULL)] }), 'damaged'],
    ['an expired delegate', delegate({ notAfter: NOW - 30 * MINUTE }), 'expired at'],
    ['a future delegate', delegate({ notBefore: NOW + HOUR }), 'not valid until'],
    [
      "a delegate's precertificate",
      delegate({ extraExtensions: [POISON] }),
      'critical extension 1.3.6.1.4.1.11129.2.4.3',
    ],
    ["the root's delegate", delegate({}, root), 'not issued by'],
    ['a delegate of a CA with the same name', delegate({}, root.subordinate({ name: ca.subject })), 'not issued by'],
    [
      'a delegate of a CA with the same key',
      delegate({}, root.subordinate({ key: ca.key, name: { CN: 'Twin' } })),
      'not issued by',
    ],
    ['the root', { signer: root.key, certificates: root.chain }, 'lacks|not issued by'],
    ['a delegate that is not embedded', { signer: sound.signer }, 'neither the issuer nor'],
    ['a stranger behind a sound delegate', { ...sound, signer: SigningKey.generate() }, 'neither the issuer nor'],
  ] as const)('may not be %s', ([, options, message]) => {
    expect(checking(respond(options))).toThrow(refusal('ocsp_unauthorized_signer', new RegExp(message)));
  });

  test('may be named by its subject, in any string type', () => {
    const name = distinguishedName({ CN: 'Responder' });
    const printable = Buffer.from(name);
    printable[name.indexOf('Responder') - 2] = Tag.printableString;
    expect(check(seal(dataWith(byName(ca.subject)), {}))).toMatchObject(GOOD);
    for (const id of [name, printable]) {
      expect(check(seal(dataWith(byName(id)), { key: sound.signer }, embedded(sound.certificate)))).toMatchObject(GOOD);
    }
  });

  test('must be the one that is named', () => {
    const certificates = embedded(sound.certificate);
    const wrong = refusal('ocsp_bad_signature');
    expect(checking(seal(dataWith(byKey(ca.key)), { key: sound.signer }, certificates))).toThrow(wrong);
    expect(checking(seal(dataWith(byKey(sound.signer)), { key: ca.key }, certificates))).toThrow(wrong);
    expect(checking(seal(dataWith(byName(root.subject)), {}))).toThrow(refusal('ocsp_unauthorized_signer'));
  });

  test("cannot borrow a delegate's authority by sharing its name", () => {
    const customer = delegate({ keyPurposes: [KeyPurpose.serverAuth] });
    const data = dataWith(byName(parseCertificate(customer.certificate).subject));
    const response = seal(data, { key: customer.signer }, embedded(sound.certificate, customer.certificate));
    expect(checking(response)).toThrow(refusal('ocsp_bad_signature'));
  });
});

describe('signature algorithms', () => {
  const CUT_OFF = Date.UTC(2022, 5, 1);
  const withSha1 = (thisUpdate: number, producedAt: number) =>
    seal(parseResponse(respond({ thisUpdate, producedAt })).signed, {
      algorithm: sequence(oid('1.2.840.10045.4.1')),
      digest: 'sha1',
    });

  test('SHA-1 ends with May 2022', () => {
    const before = CUT_OFF - SECOND;
    expect(check(withSha1(before, before), CUT_OFF)).toMatchObject(GOOD);
    expect(checking(withSha1(before, CUT_OFF), CUT_OFF)).toThrow(refusal('ocsp_weak_signature'));
    expect(checking(withSha1(CUT_OFF, before), CUT_OFF)).toThrow(refusal('ocsp_weak_signature'));
  });

  test('an unknown or damaged one is refused', () => {
    const data = dataWith(byKey(ca.key));
    expect(checking(seal(data, { algorithm: sequence(oid('1.2.3')) }))).toThrow(refusal('unsupported_algorithm'));
    expect(checking(seal(data, { algorithm: sequence() }))).toThrow(refusal('ocsp_malformed'));
  });
});

describe('freshness', () => {
  const SKEW = 5 * MINUTE;

  test.for([
    ['thisUpdate', FRESH, FRESH.thisUpdate - SKEW, -1, 'in the future'],
    ['producedAt', { producedAt: NOW }, NOW - SKEW, -1, 'in the future'],
    ['nextUpdate', FRESH, FRESH.nextUpdate + SKEW, 1, 'stale'],
    [
      'ten days whatever nextUpdate says',
      { thisUpdate: NOW, nextUpdate: NOW + 1000 * DAY },
      NOW + 10 * DAY + SKEW,
      1,
      'stale',
    ],
    ['ten days with no nextUpdate', { thisUpdate: NOW, nextUpdate: undefined }, NOW + 10 * DAY + SKEW, 1, 'stale'],
  ] as const)('is bounded by %s, with five minutes to spare', ([, dates, edge, step, message]) => {
    expect(check(respond(dates), edge)).toMatchObject(GOOD);
    expect(checking(respond(dates), edge + step)).toThrow(refusal('ocsp_not_current', message));
  });

  test('"good" lasts a year for a CA, and "revoked" until its nextUpdate', () => {
    const dates = { thisUpdate: NOW, nextUpdate: NOW + 1000 * DAY };
    const sub = parseCertificate(ca.subordinate().certificate);
    const good = buildOcspResponse(ca, [{ certId: certIdOf(ca, sub.serial), status: 'good' }], dates);
    const after = (days: number) => () => checkResponse(sub, issuer, good, { clock: () => NOW + days * DAY });
    expect(after(366)()).toMatchObject(GOOD);
    expect(after(367)).toThrow(refusal('ocsp_not_current'));
    const revoked = buildOcspResponse(ca, [{ certId, status: { revokedAt: NOW } }], dates);
    expect(check(revoked, NOW + 999 * DAY)).toMatchObject({ revoked: true });
  });

  test('a thisUpdate after producedAt, or after nextUpdate, does not slip through', () => {
    const notCurrent = refusal('ocsp_not_current');
    expect(checking(respond({ thisUpdate: NOW + HOUR, producedAt: NOW }))).toThrow(notCurrent);
    expect(checking(respond({ thisUpdate: NOW, nextUpdate: NOW - SECOND }))).toThrow(notCurrent);
  });

  test('goes by the real time unless given a clock, which must work', () => {
    expect(checkResponse(leaf, issuer, respond())).toMatchObject(GOOD);
    const old = respond({ thisUpdate: NOW - DAY, nextUpdate: NOW - HOUR });
    expect(() => checkResponse(leaf, issuer, old)).toThrow(refusal('ocsp_not_current'));
    expect(checking(old, Number.NaN)).toThrow(refusal('bad_setting'));
  });
});

test('an extension matters only if it is critical and bears on this certificate', () => {
  const [plain, critical] = [[extension('1.2.3.4', NULL)], [extension('1.2.3.4', NULL, true)]];
  const refused = refusal('ocsp_critical_extension', '1.2.3.4');
  const other = { certId: certIdOf(ca, Buffer.of(5)), status: 'good', extensions: critical } as const;
  expect(check(respond({ extensions: plain }))).toMatchObject(GOOD);
  expect(check(answering(other, { certId, status: 'good', extensions: plain }))).toMatchObject(GOOD);
  expect(checking(respond({ extensions: critical }))).toThrow(refused);
  expect(checking(answering({ certId, status: 'good', extensions: critical }))).toThrow(refused);
});

test('version 1 may be spelt out, and no other is read', () => {
  const version = (number: number) => seal(dataWith(element(0xa0, unsigned(number)), byKey(ca.key)), {});
  expect(check(version(0))).toMatchObject(GOOD);
  expect(checking(version(1))).toThrow(refusal('ocsp_malformed', 'version'));
});
