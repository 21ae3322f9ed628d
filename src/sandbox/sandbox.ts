import { messageOf } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { type Clock, pause, SECOND } from '../core/time.js';
import type { DnsServer } from '../net/dns-transport.js';
import { serveAcme } from './acme-ca.js';
import { fileAnswer } from './answer.js';
import { type CaDesk, deskOf } from './ca-desk.js';
import { serveCa } from './ca-services.js';
import { ccadbReports } from './ccadb-reports.js';
import { offerControl } from './control.js';
import { startDnsBeside } from './dns-server.js';
import { openState, type SandboxState, unavailable } from './sandbox-state.js';
import { sandboxDns } from './sandbox-zone.js';
import { Traffic, waitBefore } from './traffic.js';

export interface Sandbox extends CaDesk {
  /** `http://127.0.0.1:PORT`, the same on every start in one folder. */
  url: string;
  logListUrl: string;
  ccadbUrls: string[];
  /** The directory of its ACME CA, which takes names from the order and asks for no challenge. Keep it secret. */
  acmeUrl: string;
  /** The root above that CA, in PEM. */
  acmeRoot: string;
  /** Its DNS server, over UDP and TCP. */
  resolver: DnsServer;
  close(): Promise<void>;
}

export interface SandboxOptions {
  directory: string;
  clock: Clock;
  reporter: Reporter;
  /** Three seconds by default. With 0 it issues nothing after its start unless it is asked to. */
  issueEveryMs?: number;
}

/** Runs a small Web PKI on loopback: CAs, an ACME server, one log of each protocol, CRLs, OCSP, CCADB reports and DNS. */
export async function startSandbox(options: SandboxOptions): Promise<Sandbox> {
  let state: SandboxState | undefined;
  try {
    state = await openState(options.directory, options.clock);
    return await run(state, options);
  } catch (cause) {
    await state?.close();
    throw unavailable(options.directory, cause);
  }
}

async function run(state: SandboxState, options: SandboxOptions): Promise<Sandbox> {
  const { server, ledger } = state;
  const { directory, clock, reporter, issueEveryMs = 3 * SECOND } = options;
  const traffic = new Traffic(ledger);
  await traffic.restock(clock());
  const cas = Object.values(ledger.cas).filter(({ profile }) => !profile.signsPrecertificates);
  for (const ca of cas) serveCa(server, ca, ledger, clock);
  const ccadbUrls = Object.entries(ccadbReports(cas)).map(([name, text]) =>
    server.route(`ccadb/${name}`, () => fileAnswer('text/csv; charset=utf-8', text)),
  );
  const desk = deskOf(ledger);
  const control = await offerControl(directory, desk);
  const acme = serveAcme(server, ledger, clock);
  const dns = await startDnsBeside(server, sandboxDns);
  server.logs = Object.values(ledger.logs);
  server.intercept = (exchange) => acme.intercept(exchange) ?? control(exchange);

  const stop = new AbortController();
  const issuing = keepIssuing(traffic, issueEveryMs, stop.signal).catch((error) => {
    reporter.warn(`the sandbox will issue nothing more until it is restarted: ${messageOf(error)}`);
  });
  let closing: Promise<void> | undefined;
  return {
    ...desk,
    url: server.url,
    logListUrl: server.logListUrl,
    ccadbUrls,
    acmeUrl: acme.directoryUrl,
    acmeRoot: acme.root,
    resolver: dns.address,
    close(): Promise<void> {
      stop.abort();
      closing ??= issuing.then(dns.close).then(state.close);
      return closing;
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
