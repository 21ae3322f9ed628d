import { join } from 'node:path';
import type { Reporter } from '../core/reporter.js';
import type { Settings } from './settings.js';
import { stateFolder } from './store.js';

export const sandboxFolder = (settings: Settings): string => join(stateFolder({ ...settings, sandbox: true }), 'ca');

/** With `--sandbox`, runs the test CA, logs and DNS for as long as `work` takes, and points the settings at them. */
export async function withSandbox<T>(
  settings: Settings,
  reporter: Reporter,
  work: (settings: Settings) => Promise<T>,
): Promise<T> {
  if (!settings.sandbox) return work(settings);
  const { startSandbox } = await import('../sandbox/sandbox.js');
  const issueEveryMs = settings.sandboxTraffic ? undefined : 0;
  const sandbox = await startSandbox({ directory: sandboxFolder(settings), clock: Date.now, reporter, issueEveryMs });
  const { logListUrl, ccadbUrls, resolver } = sandbox;
  const sandboxAcme = { url: sandbox.acmeUrl, root: sandbox.acmeRoot };
  const pointed = { ...settings, logs: [logListUrl], ccadb: ccadbUrls, resolver, sandboxAcme };
  return work(pointed).finally(() => sandbox.close());
}

/** The same for work that needs DNS alone. Those answers have no state, so a sandbox may be running or not. */
export async function withSandboxDns<T>(settings: Settings, work: (settings: Settings) => Promise<T>): Promise<T> {
  if (!settings.sandbox) return work(settings);
  const { startDns } = await import('../sandbox/dns-server.js');
  const dns = await startDns((await import('../sandbox/sandbox-zone.js')).sandboxDns);
  return work({ ...settings, resolver: dns.address }).finally(dns.close);
}
