import { expect, test } from 'vitest';
import { startCommand, succeed } from '../support/command.js';
import { scratchFolder } from '../support/scratch.js';
import { PATIENTLY } from '../support/world.js';
import { csrOf } from './kit.js';

test('serve replaces a revoked certificate, whether the index has its CRL or not', { timeout: 180_000 }, async () => {
  const data = scratchFolder();
  const store = ['--sandbox', '--data', data];
  const serving = ['serve', ...store, '--listen', '127.0.0.1:0', '--poll', '200ms', '--watch', 'unrelated.example'];
  const server = startCommand(serving, { env: { CERTWRIGHT_SANDBOX_TRAFFIC: 'false' } });
  const url = await server.said(/Serving the sandbox at (\S+),/);
  const key = (await succeed('keys', 'create', 'k', ...store)).stdout.trim();
  const call = async (path: string, body?: object) => {
    const headers = { authorization: `Bearer ${key}`, ...(body && { 'content-type': 'application/json' }) };
    return JSON.parse(
      await (await fetch(url + path, { headers, ...(body && { method: 'POST', body: JSON.stringify(body) }) })).text(),
    );
  };

  for (const cn of ['shop.example', 'www.unrelated.example']) {
    const path = `/api/v2/certs/${cn}`;
    const current = async () => (await call(`${path}?expand=current`)).current;
    await succeed('sandbox', 'approve', cn, '--data', data);
    await call(path, { csr: csrOf([cn]), approval_method: 'dns', sans: [] });
    await call(`${path}/buy`, {});
    await expect.poll(current, PATIENTLY).toMatchObject({ origin: 'buy' });
    if (cn !== 'shop.example') {
      await expect.poll(() => call(`/v1/issuances?domain=${cn}`), PATIENTLY).toMatchObject([{ revoked: false }]);
    }
    await succeed('sandbox', 'revoke', (await current()).sha256_fingerprint, '--data', data);
    await expect.poll(current, PATIENTLY).toMatchObject({ origin: 'replacement', state: 'active' });
    await server.said(new RegExp(`The certificate for ${cn} was revoked, and is being replaced`));
  }
});
