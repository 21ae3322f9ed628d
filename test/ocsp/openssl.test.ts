// OpenSSL's own server listens on every address, so it answers through files, behind a loopback server.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { checkCert, createRequest } from '../../src/exports/ocsp.js';
import { KeyPurpose } from '../../src/sandbox/certificate-fields.js';
import { SigningKey } from '../../src/sandbox/keys.js';
import { opensslIn, pem } from '../sandbox/peers.js';
import { ca, delegate, issuer, leafOf, NOW, ocspAnswer, refusal, root, startResponder } from './kit.js';

const REVOKED_AT = NOW - DAY;
const stamp = (time: number) => `${new Date(time).toISOString().slice(2, 19).replace(/\D/g, '')}Z`;
const itself = { signer: ca.key, certificate: ca.certificate };
const rsaDelegate = delegate({}, ca, SigningKey.generate('RSA-2048'));

async function startOpenssl(context, { signer, certificate }: typeof itself, flags: string) {
  const openssl = opensslIn(context);
  const { url } = await startResponder(async ({ body }) => {
    const signing = `-CA ca.pem -rsigner signer.pem -rkey key.pem ${flags}`;
    await openssl(`ocsp -index index.txt ${signing} -reqin request.der -respout response.der`, {
      'request.der': body,
      'index.txt': index,
      'ca.pem': pem(ca.certificate),
      'root.pem': pem(root.certificate),
      'signer.pem': pem(certificate),
      'key.pem': signer.save(),
    });
    return ocspAnswer(readFileSync(join(openssl.cwd, 'response.der')));
  });
  const [good, revoked, unknown] = [0, 1, 2].map(() => leafOf({ ocspUrl: url }));
  const row = (state: string, revocation: string, { serial, notAfter }) =>
    `${state}\t${stamp(notAfter)}\t${revocation}\t${serial.toString('hex').toUpperCase()}\tunknown\t/CN=${state}\n`;
  const index = row('V', '', good) + row('R', `${stamp(REVOKED_AT)},keyCompromise`, revoked);
  const ask = (leaf: typeof good) => checkCert(leaf, issuer, { allowNet: ['127.0.0.1'] });
  /** OpenSSL's verdict, as a client, on the last response. */
  const verdict = (leaf: typeof good) =>
    openssl('ocsp -respin response.der -no_nonce -CAfile root.pem -verify_other ca.pem -issuer ca.pem -cert leaf.pem', {
      'leaf.pem': pem(leaf.der),
    });
  return { good, revoked, unknown, ask, verdict };
}

test.for([
  ['the CA, embedding itself', itself, '-ndays 1'],
  ['the CA, named by its key', itself, '-resp_no_certs -resp_key_id'],
  ['a delegate', delegate(), '-ndays 1 -rother ca.pem'],
  ['an RSA delegate, named by its key', rsaDelegate, '-nmin 10 -resp_key_id -rmd sha512'],
  ['a delegate with RSA-PSS', rsaDelegate, '-ndays 1 -rsigopt rsa_padding_mode:pss'],
] as const)('OpenSSL agrees on good, revoked and unknown, signed by %s', async ([, signer, flags], context) => {
  const { good, revoked, unknown, ask, verdict } = await startOpenssl(context, signer, flags);
  expect(await ask(good)).toMatchObject({ revoked: false });
  expect(await verdict(good)).toMatch(/leaf.pem: good.*Response verify OK/s);
  expect(await ask(revoked)).toMatchObject({ revoked: true, revokedAt: REVOKED_AT, reason: 1 });
  expect(await verdict(revoked)).toMatch(/leaf.pem: revoked.*keyCompromise.*Response verify OK/s);
  await expect(ask(unknown)).rejects.toEqual(refusal('ocsp_unknown'));
  expect(await verdict(unknown)).toMatch(/leaf.pem: unknown.*Response verify OK/s);
});

test('OpenSSL also refuses a response from an ordinary leaf of the same CA', async (context) => {
  const customer = delegate({ keyPurposes: [KeyPurpose.serverAuth] });
  const { good, ask, verdict } = await startOpenssl(context, customer, '-ndays 1');
  await expect(ask(good)).rejects.toEqual(refusal('ocsp_unauthorized_signer', 'OCSPSigning'));
  expect(await verdict(good)).toContain('missing ocspsigning usage');
});

test("OpenSSL's SHA-1 signature is refused", async (context) => {
  const { good, ask } = await startOpenssl(context, rsaDelegate, '-ndays 1 -rmd sha1');
  await expect(ask(good)).rejects.toEqual(refusal('ocsp_weak_signature'));
});

test.for(['01', '00', '0080', 'ff01', '7f'.repeat(20)])(
  "the request for serial %s is OpenSSL's",
  async (hex, context) => {
    const openssl = opensslIn(context);
    const leaf = leafOf({ ocspUrl: 'http://ocsp.example', serial: Buffer.from(hex, 'hex') });
    await openssl('ocsp -no_nonce -issuer ca.pem -cert leaf.pem -reqout request.der', {
      'ca.pem': pem(ca.certificate),
      'leaf.pem': pem(leaf.der),
    });
    expect(createRequest(leaf, issuer).requestBytes).toEqual(readFileSync(join(openssl.cwd, 'request.der')));
  },
);
