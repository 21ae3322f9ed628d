import { readFileSync } from 'node:fs';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { encodingFor } from '../../src/http/console-files.js';
import { CONSOLE_PATHS } from '../../src/http/console-paths.js';
import { buildApi } from '../../src/http/server.js';
import { newDatabase } from '../support/databases.js';
import { settingsWith } from '../support/world.js';

const BROWSER = { accept: 'text/html,*/*;q=0.8' };

async function newGet(context: TestContext) {
  const database = await newDatabase(context, 'sqlite');
  const api = await buildApi({ database, clock: Date.now, reporter: console, settings: settingsWith({}) });
  onTestFinished(() => api.close());
  return (url: string, headers = {}) => api.inject({ url, headers });
}

test('each page is served without a key, under a policy that allows nothing inline or foreign', async (context) => {
  const get = await newGet(context);
  for (const path of CONSOLE_PATHS) {
    const { statusCode, headers } = await get(path.replace(/:\w+/, '*.example.com'), BROWSER);
    expect([path, statusCode, headers['content-type']]).toEqual([path, 200, 'text/html; charset=utf-8']);
    const policy = String(headers['content-security-policy']);
    expect(policy).toMatch(/^default-src 'none';.*frame-ancestors 'none'/);
    expect(new Set(policy.match(/(?<=[^;] )[^ ;]+/g))).toEqual(new Set(["'none'", "'self'", "'script'"]));
  }
});

test('a wrong address gives a browser the console, and the API its error', async (context) => {
  const get = await newGet(context);
  const page = await get('/nowhere', BROWSER);
  expect([page.statusCode, page.body]).toEqual([404, expect.stringContaining('<!doctype html>')]);
  expect((await get('/nowhere')).json()).toMatchObject({ code: 'not_found' });
  for (const url of ['/v1/nowhere', '/assets/gone.js', '/assets/index.html', '/assets/..%2F..%2Fcli%2Fmain.js'])
    expect((await get(url, BROWSER)).json()).toMatchObject({ code: 'not_found' });
  expect((await get('/?q=example.com&output=json', BROWSER)).json()).toEqual([]);
});

test('assets come compressed and are cached for good, and the page that names them is not', async (context) => {
  const get = await newGet(context);
  const page = await get('/', BROWSER);
  expect(page.headers['cache-control']).toBe('no-store');
  const assets = page.body.match(/\/assets\/[^"]+/g)!;
  expect(assets).toHaveLength(3);
  for (const url of assets) {
    const plain = await get(url);
    expect(plain.headers).toMatchObject({
      'cache-control': expect.stringContaining('immutable'),
      vary: 'accept-encoding',
    });
    for (const [coding, decode] of [
      ['gzip', gunzipSync],
      ['br', brotliDecompressSync],
    ] as const) {
      const { headers, rawPayload } = await get(url, { 'accept-encoding': coding });
      expect([headers['content-encoding'], decode(rawPayload).toString()]).toEqual([coding, plain.body]);
    }
  }
});

test.for([
  ['gzip, deflate, br, zstd', 'br'],
  ['GZIP;q=0.5, br; q=0', 'gzip'],
  ['gzip;q=0.000', 'identity'],
  ['', 'identity'],
])('Accept-Encoding %j gets %s', ([header, coding]) => expect(encodingFor(header)).toBe(coding));

test("Preact's licence is shipped beside the bundle", () => {
  expect(readFileSync('dist/web/preact.LICENSE', 'utf8')).toContain('Permission is hereby granted');
});
