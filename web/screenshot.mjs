// Makes the README's picture: the overview of a sandbox that has just caught a rogue certificate.
// It needs `chromium` on the PATH, and uses the system's fonts.
import { execFileSync, spawn } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { csrPem } from '../dist/pki/csr.js';
import { createCsr } from '../dist/pki/csr-writer.js';

const PICTURE = 'docs/console.png';

function addressOf(server) {
  return new Promise((resolve, reject) => {
    let said = '';
    server.on('close', () => reject(new Error(`the sandbox stopped:\n${said}`)));
    server.stderr.on('data', (text) => {
      said += text;
      if (said.includes('Try: ')) resolve(/http:[^\s,]+/.exec(said)[0]);
    });
  });
}

async function takePicture(browser, baseURL) {
  const page = await browser.newPage({ baseURL, viewport: { width: 1240, height: 800 }, colorScheme: 'light' });
  const shown = (text) => page.getByText(text, { exact: true }).first().waitFor();
  const post = (path, data) =>
    page.request.post(path, { data, headers: { 'certwright-console': '1' }, failOnStatusCode: true });

  await page.goto('/');
  await page.getByRole('button', { name: 'Watch example.com' }).click();
  await page.getByRole('button', { name: 'Hide' }).click();
  await post('/v1/sandbox/issue', { names: ['status.example.com'], ca: 'cedar' });
  await post('/v1/sandbox/issue', { names: ['cdn.example.com'], ca: 'cirrus' });
  await post('/v1/sandbox/approve', { name: 'example.com' });
  for (const cn of ['api.example.com', 'shop.example.com']) {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    await post(`/api/v2/certs/${cn}`, { csr: csrPem(createCsr({ privateKey, names: [cn] })), approval_method: 'dns' });
    await post(`/api/v2/certs/${cn}/buy`, {});
    await shown(cn);
  }
  await post('/v1/sandbox/issue', { names: ['login.example.com'], rogue: true });
  await shown('Open alerts');
  await page.reload();
  await shown('Violation');
  await page.screenshot({ path: PICTURE });
}

const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
const data = await mkdtemp(join(tmpdir(), 'certwright-screenshot-'));
const flags = ['--sandbox', '--data', data, '--listen', '127.0.0.1:0'];
// The caller's own settings could point the sandbox at a real database.
const server = spawn(process.execPath, ['dist/bin/certwright.js', 'serve', ...flags], {
  env: { CERTWRIGHT_SANDBOX_TRAFFIC: 'false' },
});
const closed = once(server, 'close');
try {
  const address = await addressOf(server);
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu'] });
  await takePicture(browser, address).finally(() => browser.close());
  console.log(`Wrote ${PICTURE}.`);
} finally {
  server.kill();
  await closed;
  await rm(data, { recursive: true });
}
