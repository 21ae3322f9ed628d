import { join } from 'node:path';
import { CertwrightError, messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { type Clock, pause, SECOND } from '../core/time.js';
import { fileAnswer, textAnswer } from './answer.js';
import { serveCa } from './ca-services.js';
import { ccadbReports } from './ccadb-reports.js';
import { Ledger } from './ledger.js';
import type { LoopbackServer } from './loopback-server.js';
import { loadKeys } from './sandbox-keys.js';
import { listenForFolder } from './sandbox-port.js';
import { Traffic, waitBefore } from './traffic.js';

export interface Sandbox {
  /** `http://127.0.0.1:PORT`, the same on every start in one folder. */
  url: string;
  logListUrl: string;
  ccadbUrls: string[];
  close(): Promise<void>;
}

export interface SandboxOptions {
  directory: string;
  clock: Clock;
  reporter: Reporter;
  /** Three seconds by default. With 0 it issues nothing after its start. */
  issueEveryMs?: number;
}

/** Runs a small Web PKI on loopback: CAs, one log of each protocol, CRLs, OCSP and CCADB reports. */
export async function startSandbox(options: SandboxOptions): Promise<Sandbox> {
  const { directory, clock } = options;
  let server: LoopbackServer | undefined;
  let ledger: Ledger | undefined;
  try {
    server = await listenForFolder(directory, () => textAnswer(503, 'the sandbox is starting\n'));
    const journalPath = join(directory, 'journal');
    ledger = await Ledger.open(
      journalPath,
      await loadKeys(join(directory, 'keys.json'), journalPath, server.url),
      clock,
    );
    const traffic = new Traffic(ledger);
    await traffic.restock(clock());
    return run(server, ledger, traffic, options);
  } catch (cause) {
    await release(server, ledger);
    if (cause instanceof CertwrightError) throw cause;
    throw new CertwrightError('sandbox_unavailable', `cannot start a sandbox in ${directory}: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function run(server: LoopbackServer, ledger: Ledger, traffic: Traffic, options: SandboxOptions): Sandbox {
  const { clock, reporter, issueEveryMs = 3 * SECOND } = options;
  const cas = Object.values(ledger.cas).filter(({ profile }) => !profile.signsPrecertificates);
  for (const ca of cas) serveCa(server, ca, ledger, clock);
  const ccadbUrls = Object.entries(ccadbReports(cas)).map(([name, text]) =>
    server.route(`ccadb/${name}`, () => fileAnswer('text/csv; charset=utf-8', text)),
  );
  server.logs = Object.values(ledger.logs);
  server.intercept = undefined;

  const stop = new AbortController();
  const issuing = keepIssuing(traffic, issueEveryMs, stop.signal).catch((error) => {
    reporter.warn(`the sandbox will issue nothing more until it is restarted: ${messageOf(error)}`);
  });
  return {
    url: server.url,
    logListUrl: server.logListUrl,
    ccadbUrls,
    async close(): Promise<void> {
      stop.abort();
      await issuing;
      await release(server, ledger);
    },
  };
}

async function keepIssuing(traffic: Traffic, issueEveryMs: number, signal: AbortSignal): Promise<void> {
  if (!(issueEveryMs > 0)) return;
  for (let count = 1; ; count++) {
    await pause(waitBefore(count, issueEveryMs), signal);
    if (signal.aborted) return;
    await traffic.advance();
  }
}

/** The port is the folder's lock, so it goes last. */
async function release(server: LoopbackServer | undefined, ledger: Ledger | undefined): Promise<void> {
  try {
    await ledger?.close();
  } finally {
    await server?.close();
  }
}
