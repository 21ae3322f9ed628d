import { expect, test } from 'vitest';
import { goDuration } from '../../src/cli/commands/evalocsp.js';
import { answer } from '../../src/sandbox/answer.js';
import { pem } from '../sandbox/peers.js';
import { runCommand } from '../support/command.js';
import { ca, honestly, issue, leaf, leafOf, NOW, root, startResponder } from './kit.js';

const evalocsp = (input: string, env?: Record<string, string>) => runCommand(['evalocsp'], { input, env });
const chainOf = ({ der }: { der: Buffer }) => pem(der, ca.certificate);

test('it prints the five fields as evalocsp does, and ignores the rest of its input', async () => {
  let sent = Buffer.alloc(0);
  const { certificate, url, seen } = await startResponder((exchange) => {
    const reply = honestly({ revokedAt: NOW })(exchange);
    sent = reply.body;
    return reply;
  });
  const { code, stdout, stderr } = await evalocsp(
    `Chain:\n${chainOf(certificate)}${pem(root.certificate).slice(0, 99)}\nDONE\n`,
  );
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.split('\n')).toEqual([
    '{',
    '\t"error": null,',
    `\t"request_bytes": "${seen[0].body.toString('base64')}",`,
    `\t"responder_url": "${url}",`,
    `\t"response_bytes": "${sent.toString('base64')}",`,
    expect.stringMatching(/^\t"response_time": "[1-9]\d*(\.\d*[1-9])?(µs|ms|s)"$/),
    '}',
    '',
  ]);
});

test('a failed check exits 0, with null for what it did not get to', async () => {
  const outcome = async (certificate: { der: Buffer }) => {
    const { code, stdout } = await evalocsp(chainOf(certificate));
    expect(code).toBe(0);
    return JSON.parse(stdout);
  };
  const early = { response_bytes: null, response_time: '0s' };
  const error = (text: string) => expect.stringContaining(text);
  expect(await outcome(leaf)).toEqual({
    ...early,
    error: error('no http://'),
    request_bytes: null,
    responder_url: null,
  });

  const down = await startResponder(() => answer(503, 'text/plain', 'later'));
  const asked = { request_bytes: expect.any(String), responder_url: down.url };
  expect(await outcome(down.certificate)).toEqual({ ...early, ...asked, error: error('HTTP 503') });

  const ignorant = await startResponder(honestly('unknown'));
  expect(await outcome(ignorant.certificate)).toMatchObject({
    error: error('unknown'),
    response_bytes: expect.any(String),
  });
});

test.for([
  ['', 'empty'],
  [pem(leaf.der), 'only one certificate'],
  [pem(leaf.der.subarray(0, 99), ...ca.chain), 'line 1 is not a well-formed certificate'],
])('bad input exits 1 with no output (%#)', async ([input, message]) => {
  expect(await evalocsp(input)).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(message) });
});

test('it warns of a chain in the wrong order, but not of a precertificate', async () => {
  expect((await evalocsp(pem(ca.certificate, leaf.der))).stderr).toContain('check their order');
  const { url } = await startResponder();
  const { precertificate } = issue({ ocspUrl: url, signer: ca.precertificateSigner() });
  const { stdout, stderr } = await evalocsp(pem(precertificate, ca.certificate));
  expect([JSON.parse(stdout).error, stderr]).toEqual([null, '']);
});

test('it goes through the proxy', async () => {
  const proxy = await startResponder();
  const input = chainOf(leafOf({ ocspUrl: 'http://ocsp.example/a' }));
  const { stdout } = await evalocsp(input, { http_proxy: proxy.server.url });
  expect(JSON.parse(stdout).error).toBeNull();
  expect(proxy.seen.map(({ request }) => request.url)).toEqual(['http://ocsp.example/a']);
});

test('a proxy that it cannot use is a bad setting, and not a fault of the responder', async () => {
  const result = await evalocsp(chainOf(leaf), { HTTP_PROXY: 'socks5://127.0.0.1' });
  expect(result).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining('HTTP_PROXY') });
});

test('no control character from a certificate or a responder reaches the terminal', async () => {
  const { url, certificate } = await startResponder(() => answer(200, 'text/\x9b2J', ''));
  const fromResponder = await evalocsp(chainOf(certificate));
  const fromCertificate = await evalocsp(chainOf(leafOf({ ocspUrl: `${url}/\x1b[2J\x7f\x9b` })));
  expect(JSON.parse(fromResponder.stdout).error).toContain('2J');
  expect(JSON.parse(fromCertificate.stdout).responder_url).toContain('\x1b[2J\x7f');
  expect(fromResponder.stdout + fromCertificate.stdout).not.toMatch(/[^\P{Cc}\n\t]/u);
});

test.for([
  [0, '0s'],
  [0.000001, '1ns'],
  [0.0011, '1.1µs'],
  [0.9999996, '1ms'],
  [100, '100ms'],
  [153.2, '153.2ms'],
  [12.000345, '12.000345ms'],
  [1000.000001, '1.000000001s'],
  [10_000, '10s'],
  [60_000, '1m0s'],
  [245_001, '4m5.001s'],
  [3_600_000, '1h0m0s'],
] as const)('%d ms is %s in Go', ([milliseconds, text]) => expect(goDuration(milliseconds)).toBe(text));
