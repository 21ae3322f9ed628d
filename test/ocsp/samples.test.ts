// Real CAs' responses. Their certificates name real responders, so nothing here may send a query.
import { expect, type TestContext, test } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { checkResponse, createRequest, parseCertificate } from '../../src/exports/ocsp.js';
import { DerReader } from '../../src/pki/der.js';
import { unsigned } from '../../src/pki/der-writer.js';
import { parseResponse } from '../../src/pki/ocsp/response.js';
import { readCertificates } from '../../src/pki/pki-file.js';
import { readSample } from '../support/needs.js';
import { leafOf, refusal } from './kit.js';

const REASONS = { keyCompromise: 1, affiliationChanged: 3, superseded: 4 };
const file = (context: TestContext, name: string) => readSample(context, `pki/ocsp/${name}`);
const certificateIn = (context: TestContext, name: string) => readCertificates(file(context, name))[0]!;
const timeOf = (text: string | null) => (text ? Date.parse(text) : undefined);
const serialOf = (hex: string) => new DerReader(unsigned(BigInt(`0x${hex}`))).content();

function listed(context: TestContext, name: string) {
  return JSON.parse(file(context, 'manifest.json').toString()).find((entry) => entry.file === `${name}.ocsp`);
}

const VERIFIABLE = ['apple-leaf', 'apple-intermediate', 'badssl-revoked', 'gts', 'sha1-2013'];

test.for([...VERIFIABLE, 'dod-multi'])('%s is read as its manifest says', (name, context) => {
  const entry = listed(context, name);
  const response = parseResponse(file(context, entry.file));
  expect(response.producedAt).toBe(timeOf(entry.producedAt));
  expect(new DerReader(response.signatureAlgorithm).enter().oid()).toBe(entry.signatureOid);
  expect(response.certificates).toHaveLength(entry.embeddedCerts);
  expect(response.answers).toMatchObject(
    entry.responses.map(({ serialHex, status, thisUpdate, nextUpdate, revokedAt, reason }) => ({
      certId: { serial: serialOf(serialHex) },
      status: status === 'GOOD' ? 'good' : { revokedAt: timeOf(revokedAt), reason: REASONS[reason] },
      thisUpdate: timeOf(thisUpdate),
      nextUpdate: timeOf(nextUpdate),
    })),
  );
});

test.for(VERIFIABLE)('%s verifies in its time, and only for its issuer', (name, context) => {
  const entry = listed(context, name);
  const [{ serialHex, status, thisUpdate, nextUpdate, revokedAt }] = entry.responses;
  // Only the serial number is taken from the certificate, so one that the samples lack can be made up.
  const certificate = entry.cert ? certificateIn(context, entry.cert) : leafOf({ serial: serialOf(serialHex) });
  const producedAt = Date.parse(entry.producedAt);
  const check = (issuer: string, now: number) =>
    checkResponse(certificate, certificateIn(context, issuer), file(context, entry.file), { clock: () => now });

  expect(check(entry.issuer, producedAt)).toEqual({
    revoked: status === 'REVOKED',
    revokedAt: timeOf(revokedAt),
    producedAt,
    thisUpdate: timeOf(thisUpdate),
    nextUpdate: timeOf(nextUpdate),
  });
  expect(() => check(entry.issuer, Date.parse(nextUpdate) + DAY)).toThrow(refusal('ocsp_not_current'));
  expect(() => check('request-issuer.der', producedAt)).toThrow(refusal('ocsp_unauthorized_signer'));
});

test.for([
  ['try-later.ocsp', 'tryLater'],
  ['unauthorized.ocsp', 'unauthorized'],
])('%s is reported by its name', ([name, failure], context) => {
  const bytes = file(context, name);
  expect(() => parseResponse(bytes)).toThrow(refusal('ocsp_unsuccessful', failure));
});

test("a request is Go's, byte for byte", (context) => {
  const { subject, publicKey } = certificateIn(context, 'request-issuer.der');
  const { certificate, issuer } = parseCertificate(file(context, 'request-leaf.der'), subject, publicKey);
  expect(createRequest(certificate, issuer).requestBytes).toEqual(file(context, 'request-expected.der'));
});
