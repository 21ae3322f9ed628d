import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, type TestContext, test, vi } from 'vitest';
import { DAY, SECOND } from '../../src/core/time.js';
import { sha256Hex } from '../../src/pki/hash.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { LoopbackServer } from '../../src/sandbox/loopback-server.js';
import { TestLog } from '../../src/sandbox/test-log.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { download, headOf, listedLogs, openSandbox, readLog } from './monitor.js';

/** Runs Cert Spotter on the list's RFC 6962 log until it has verified the current head. Gives what it printed. */
async function follow(context: TestContext, home: string, logListUrl: string, ...flags: string[]) {
  const program = needProgram(context, 'certspotter');
  const log = (await listedLogs(logListUrl))[0]!;
  const { size, root } = await headOf(log);
  writeFileSync(join(home, 'logs.json'), await download(logListUrl));
  writeFileSync(join(home, 'watchlist'), '.\n');
  const usual = ['-logs', 'logs.json', '-watchlist', 'watchlist', '-state_dir', 'state', '-stdout'];
  const child = spawn(program, [...usual, ...flags], { cwd: home, env: { HOME: home } });
  const closed = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const path = join(home, 'state/logs', Buffer.from(log.logId, 'base64').toString('base64url'), 'state.json');
  try {
    await vi.waitFor(
      () => {
        const state = existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : {};
        expect(state, output.slice(-500)).toMatchObject({
          verified_position: { size },
          verified_sth: { tree_size: size, sha256_root_hash: root.toString('base64') },
        });
      },
      { timeout: 50 * SECOND },
    );
  } finally {
    child.kill();
    await closed;
  }
  return output;
}

test("Cert Spotter follows the sandbox's log to its verified end and finds nothing malformed", async (context) => {
  const { logListUrl } = await openSandbox();
  const output = await follow(context, scratchFolder(), logListUrl, '-no_save');
  const entries = await readLog((await listedLogs(logListUrl))[0]!);
  expect(output).not.toMatch(/error|unable|malformed/i);
  expect(output.match(/^[0-9a-f]{64}:$/gm)).toHaveLength(entries.length);
  expect(output).toContain('DNS Name = legacy.example.com');
});

test('Cert Spotter starts at the end of a log of over 2^32 entries, and follows it from there', async (context) => {
  const home = scratchFolder();
  const log = new TestLog({ protocol: 'rfc6962', clock: Date.now, filler: 2 ** 32 + 77 });
  const ca = TestAuthority.root().subordinate();
  const issue = () => ca.issue({ dnsNames: ['example.com'], notBefore: Date.now(), notAfter: Date.now() + DAY });
  log.addCertificate(issue());
  const server = await LoopbackServer.start({ logs: [log] });
  context.onTestFinished(() => server.close());
  await follow(context, home, server.logListUrl, '-start_at_end');

  const issuance = issue();
  log.addPrecertificate(issuance);
  const output = await follow(context, home, server.logListUrl);
  expect(output).toContain(sha256Hex(issuance.precertificate));
  expect(output).toContain(`Log Entry = ${2 ** 32 + 78} @`);
});
