import { gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DAY } from '../../src/core/time.js';
import { checkCert, checkRawCert, createRequest, evaluate, type OcspOptions, query } from '../../src/exports/ocsp.js';
import { HttpClient } from '../../src/net/http-client.js';
import { answer, textAnswer } from '../../src/sandbox/answer.js';
import { ocspFailure } from '../../src/sandbox/ocsp-responder.js';
import { ca, honestly, issuer, leaf, NOW, ocspAnswer, refusal, startResponder } from './kit.js';

const LOCAL = { allowNet: ['127.0.0.1'] };
const REVOKED = { revokedAt: NOW - DAY, reason: 4 };
const never = () => new Promise<undefined>(() => {});
const judge = ({ der }: { der: Buffer }, options: OcspOptions = LOCAL) =>
  evaluate(der, ca.subject, ca.key.publicKey, options);

function sharedClient() {
  const http = new HttpClient({ ...LOCAL, userAgent: 'Shared/1' });
  onTestFinished(() => http.close());
  return http;
}

describe('a query', () => {
  test('is a POST, with a User-Agent only if one is given', async () => {
    const { certificate, seen } = await startResponder();
    await checkCert(certificate, issuer, LOCAL);
    await checkCert(certificate, issuer, { ...LOCAL, userAgent: 'Mine/2' });
    await checkCert(certificate, issuer, { http: sharedClient() });
    expect(seen.map(({ request }) => request.headers['user-agent'])).toEqual([undefined, 'Mine/2', 'Shared/1']);
    expect(seen[0].request).toMatchObject({ method: 'POST', headers: { 'content-type': 'application/ocsp-request' } });
    expect(seen[0].body).toEqual(createRequest(certificate, issuer).requestBytes);
  });

  test('reaches a private address only when allowed to', async () => {
    const { certificate, seen } = await startResponder();
    await expect(checkCert(certificate, issuer)).rejects.toEqual(refusal('address_refused'));
    await expect(checkCert(certificate, issuer, { allowNet: ['10.0.0.0/8'] })).rejects.toEqual(
      refusal('address_refused'),
    );
    expect(seen).toEqual([]);
    expect(await checkCert(certificate, issuer, { trusted: true })).toMatchObject({ revoked: false });
  });

  test('follows a redirect, but trust does not', async () => {
    const target = await startResponder();
    const { certificate } = await startResponder(() => ({ ...textAnswer(307, ''), headers: { location: target.url } }));
    await expect(checkCert(certificate, issuer, { trusted: true })).rejects.toEqual(refusal('address_refused'));
    expect(await checkCert(certificate, issuer, LOCAL)).toMatchObject({ revoked: false });
  });

  const large = Buffer.alloc(256 * 1024 + 1);
  test.for([
    ['an error page', textAnswer(503, 'later'), 'http_status', 'HTTP 503'],
    ['another type', answer(200, 'text/html', ''), 'bad_response', '"text/html"'],
    ['a type with parameters', answer(200, 'application/ocsp-response; charset=utf-8', ''), 'bad_response', 'charset'],
    ['no type', { ...ocspAnswer(''), headers: {} }, 'bad_response', 'no Content-Type'],
    ['a large body', ocspAnswer(large), 'response_too_large', ''],
    [
      'a body that inflates',
      { ...ocspAnswer(gzipSync(large)), headers: { 'content-encoding': 'gzip' } },
      'response_too_large',
      '',
    ],
  ] as const)('refuses %s', async ([, reply, code, message]) => {
    const { url } = await startResponder(() => reply);
    await expect(query(url, Buffer.of(0), LOCAL)).rejects.toEqual(refusal(code, message));
  });

  test('refuses a URL that a parser would quietly change', async () => {
    const { url, seen } = await startResponder();
    await expect(query(`${url}\n`, Buffer.of(0), LOCAL)).rejects.toEqual(refusal('bad_url'));
    expect(seen).toEqual([]);
  });

  test('has ten seconds unless told otherwise', async () => {
    const limits: number[] = [];
    const request = async (_, { timeoutMs }) => {
      limits.push(timeoutMs);
      return ocspAnswer('');
    };
    await query('http://ocsp.example', Buffer.of(0), { http: { request } });
    expect(limits).toEqual([10_000]);
    const { url } = await startResponder(never);
    await expect(query(url, Buffer.of(0), { ...LOCAL, timeoutMs: 50 })).rejects.toEqual(refusal('timeout'));
  });

  test('is repeated once when a shared connection breaks', async () => {
    let breaks = 1;
    const { certificate, seen } = await startResponder((exchange) =>
      breaks-- > 0 ? void exchange.response.destroy() : honestly('good')(exchange),
    );
    const http = sharedClient();
    expect(await checkCert(certificate, issuer, { http })).toMatchObject({ revoked: false });
    breaks = 5;
    await expect(checkCert(certificate, issuer, { http })).rejects.toEqual(refusal('connection_failed'));
    expect(seen).toHaveLength(4);
  });

  test("gives a foreign client's failure a code", async () => {
    const http = { request: () => Promise.reject(new TypeError('fetch failed')) };
    await expect(query('http://ocsp.example', Buffer.of(0), { http })).rejects.toEqual(
      refusal('connection_failed', 'fetch failed'),
    );
  });
});

test('checkRawCert gives the time and the reason, by the clock that it is given', async () => {
  const { certificate } = await startResponder(honestly(REVOKED));
  const check = (options: OcspOptions) => checkRawCert(certificate.der, ca.subject, ca.key.publicKey, options);
  expect(await check(LOCAL)).toMatchObject({ revoked: true, ...REVOKED });
  await expect(check({ ...LOCAL, clock: () => NOW + 2 * DAY })).rejects.toEqual(refusal('ocsp_not_current'));
});

describe('evaluate', () => {
  test('counts a sound "revoked" as a success', async () => {
    const { certificate, url, seen } = await startResponder(honestly(REVOKED));
    expect(await judge(certificate)).toEqual({
      responderUrl: url,
      requestBytes: seen[0].body,
      responseBytes: expect.any(Buffer),
      responseTimeMs: expect.toSatisfy((time) => time > 0),
      status: expect.objectContaining({ revoked: true, ...REVOKED }),
    });
  });

  test('keeps what it had when it failed', async () => {
    expect(await judge({ der: Buffer.of(1) })).toEqual({ error: refusal('malformed_certificate') });
    expect(await judge(leaf)).toEqual({ error: refusal('ocsp_no_responder') });
    const down = await startResponder(() => textAnswer(500, ''));
    expect(await judge(down.certificate)).toEqual({
      responderUrl: down.url,
      requestBytes: down.seen[0].body,
      error: refusal('http_status'),
    });
    const busy = await startResponder(() => ocspAnswer(ocspFailure('tryLater')));
    expect(await judge(busy.certificate)).toMatchObject({
      responseBytes: ocspFailure('tryLater'),
      responseTimeMs: expect.any(Number),
      error: refusal('ocsp_unsuccessful'),
    });
  });

  test.for([false, true])('does not blame the responder for an abort (shared client: %s)', async (shared) => {
    const controller = new AbortController();
    const reason = new Error('enough');
    const { certificate } = await startResponder(() => {
      controller.abort(reason);
      return never();
    });
    const options = { ...LOCAL, signal: controller.signal, http: shared ? sharedClient() : undefined };
    await expect(judge(certificate, options)).rejects.toBe(reason);
  });

  test.for([{ allowNet: ['nowhere'] }, { userAgent: 'a\nb' }, { timeoutMs: 0 }])(
    'nor for the option %j',
    async (option) => {
      const { certificate, seen } = await startResponder();
      await expect(judge(certificate, { ...LOCAL, ...option })).rejects.toMatchObject({
        code: expect.stringMatching(/^bad_/),
      });
      expect(seen).toEqual([]);
    },
  );
});
