// HTTP approval (RFC 8555 section 8.3): the user's web server passes challenges on to their account's address here.
import { type Clock, SECOND } from '../core/time.js';
import type { Database } from '../db/database.js';
import { HttpClient, type NetworkOptions } from '../net/http-client.js';
import {
  type Approval,
  type ApprovalStatus,
  type Challenge,
  type HttpOption,
  notReady,
  orProblem,
  READY,
  type Readiness,
} from './approval.js';
import { addHttpValue } from './challenges.js';
import { isLabel, labelOf, newProbe, probeAnswer } from './labels.js';

export const CHALLENGE_PATH = '/.well-known/acme-challenge/';

export interface HttpApprovalOptions {
  database: Database;
  clock: Clock;
  network: NetworkOptions;
  publicUrl(): string;
  /** False for split DNS, where what we see is not what the CA sees. */
  checks: boolean;
  /** Those that a CA would fetch from, the first to begin with. Default 80 and 443. */
  ports?: readonly [number, ...number[]];
}

const FETCH_LIMITS = { timeoutMs: 15 * SECOND, maxBytes: 2 ** 20, maxRedirects: 10 };
const NO_WILDCARDS = notReady('a wildcard cannot be approved over HTTP; use DNS approval');

const isWildcard = (name: string): boolean => name.startsWith('*.');

export class HttpApproval implements Approval<HttpOption> {
  private readonly context: HttpApprovalOptions;

  constructor(context: HttpApprovalOptions) {
    this.context = context;
  }

  async options(account: number, name: string): Promise<HttpOption[]> {
    if (isWildcard(name)) return [];
    const label = await labelOf(this.context.database.queries, account);
    return [{ host: name, path: CHALLENGE_PATH, target: this.targetOf(label) }];
  }

  async status(account: number, name: string, signal: AbortSignal): Promise<ApprovalStatus> {
    const mustProbe = this.context.checks || isWildcard(name);
    return { ...(mustProbe ? await this.probe(account, name, signal) : READY), integrated: false };
  }

  async present(account: number, name: string, challenge: Challenge, signal: AbortSignal): Promise<Readiness> {
    if (isWildcard(name)) return NO_WILDCARDS;
    const { database, clock, checks } = this.context;
    await addHttpValue(database.queries, account, challenge, clock());
    if (!checks) return READY;
    const probed = await this.probe(account, name, signal);
    if (!probed.ready) return probed;
    // Another ACME client on the host may answer for the tokens that look like its own.
    const { token, keyAuthorization } = challenge;
    return this.fetch(name, token, signal, (body) => (body === keyAuthorization ? undefined : 'has other content'));
  }

  prove(account: number, name: string, _holder: string, signal: AbortSignal): Promise<Readiness> {
    return this.probe(account, name, signal);
  }

  private targetOf(label: string): string {
    return `${this.context.publicUrl()}/http-approval/${label}`;
  }

  private async probe(account: number, name: string, signal: AbortSignal): Promise<Readiness> {
    if (isWildcard(name)) return NO_WILDCARDS;
    const label = await labelOf(this.context.database.queries, account);
    const probe = newProbe();
    const { problem } = await this.fetch(name, probe, signal, (body) => {
      if (body === probeAnswer(probe, label)) return undefined;
      const other = body.slice(probe.length + 1);
      const isOthers = isLabel(other) && body === probeAnswer(probe, other);
      return isOthers ? "is proxied to an address that is not this account's" : 'has other content';
    });
    if (!problem) return READY;
    return notReady(`${problem}; ${name} must proxy ${CHALLENGE_PATH} to ${this.targetOf(label)}${CHALLENGE_PATH}`);
  }

  /** Fetches as a CA does. No problem repeats the body, which may be something that the account should not read. */
  private async fetch(
    name: string,
    token: string,
    signal: AbortSignal,
    objection: (body: string) => string | undefined,
  ): Promise<Readiness> {
    const { network, ports = [80, 443] } = this.context;
    const url = `http://${name}${ports[0] === 80 ? '' : `:${ports[0]}`}${CHALLENGE_PATH}${encodeURIComponent(token)}`;
    const http = new HttpClient({ ...network, ports, anyCertificate: true });
    return orProblem(signal, async () => {
      const response = await http.request(url, { ...FETCH_LIMITS, signal });
      const { status, body } = response;
      const fault = status === 200 ? objection(body.toString().trimEnd()) : `answers with status ${status}`;
      const redirect = response.url === url ? '' : `redirects to ${new URL(response.url).origin}, where it `;
      return fault ? notReady(`${url} ${redirect}${fault}`) : READY;
    }).finally(() => http.close());
  }
}
