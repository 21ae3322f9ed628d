// Finds out which public keys one SSH server would accept, over one connection at a time.
import { once } from 'node:events';
import { CertwrightError, hasCode } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { childOf } from '../core/tasks.js';
import { quote } from '../core/text.js';
import { pause, SECOND } from '../core/time.js';
import { formatDuration } from '../core/units.js';
import { Dialer } from '../net/dialer.js';
import { hostAndPort } from '../net/name-resolver.js';
import type { NetworkOptions } from '../net/options.js';
import { SourceRotation } from '../net/source-addresses.js';
import { algorithmsFor, SshConnection } from './ssh-connection.js';
import type { SshKey } from './ssh-key.js';

/** Together they outlast the shortest penalty of OpenSSH. */
const RETRY_DELAYS = [0.25, 1, 2, 4, 8, 15].map((seconds) => seconds * SECOND);
/** What OpenSSH says in place of its version when it turns a client away. */
const BUSY = /^(?:Exceeded MaxStartups|Not allowed at this time)/;
const OUT_OF_TRIES = /too many authentication failures/i;

export interface SshAccount {
  host: string;
  port: number;
  user: string;
}

export interface AuditContext {
  network: NetworkOptions;
  /** Its reason, a `CertwrightError`, becomes the audit's error. */
  signal: AbortSignal;
  reporter: Pick<Reporter, 'info'>;
  /** The server is known not to penalize this address, so there is no need to go slowly. */
  exempt?: boolean;
}

export type Verdict = 'accepted' | 'refused' | 'untested';

export interface AccessReport {
  verdictOn(key: SshKey): Verdict;
  /** Why some keys are untested. */
  error: CertwrightError | undefined;
  hostKey: string | undefined;
  banner: string | undefined;
  connections: number;
}

/**
 * The wait before a further connection. Since 9.8, OpenSSH by default charges an address 5 s for each connection that
 * does not log in, and locks it out once it owes over 15 s. That would also lock out the operator's own logins.
 */
export function courtesyDelay(greeting: string, connectionsSoFar: number): number {
  const [, major = 0, minor = 0] = (/^SSH-2\.0-OpenSSH_(?:for_Windows_)?(\d+)\.(\d+)/m.exec(greeting) ?? []).map(
    Number,
  );
  const hasPenalties = major > 9 || (major === 9 && minor >= 8);
  return hasPenalties && connectionsSoFar >= 2 ? 5 * SECOND : 0;
}

/** The server is the user's own choice, so the address guard lets it through. */
export function auditAccess(
  account: SshAccount,
  keys: readonly SshKey[],
  context: AuditContext,
): Promise<AccessReport> {
  return new Audit(account, keys, context).run();
}

const idOf = ({ blob }: SshKey): string => blob.toString('base64');

class Audit {
  private readonly account: SshAccount;
  private readonly context: AuditContext;
  private readonly server: string;
  /** The keys with no verdict yet, each with the algorithms still to try. */
  private readonly waiting: { key: SshKey; algorithms: string[] }[];
  private readonly verdicts = new Map<string, Verdict>();
  /** The one on which the server said that it takes public keys. */
  private first: SshConnection | undefined;
  private latest: SshConnection | undefined;
  private connections = 0;
  /** How many refusals the server gives on one connection before it hangs up. */
  private allowance = Infinity;
  /** Whether the server has ever refused a key without hanging up. */
  private saysNo = false;

  constructor(account: SshAccount, keys: readonly SshKey[], context: AuditContext) {
    this.account = account;
    this.context = context;
    this.server = hostAndPort(account.host, account.port);
    const distinct = new Map(keys.map((key) => [idOf(key), key]));
    this.waiting = [...distinct.values()].map((key) => ({ key, algorithms: algorithmsFor(key) }));
  }

  async run(): Promise<AccessReport> {
    const { signal } = this.context;
    let error: CertwrightError | undefined;
    try {
      await this.askAll();
    } catch (thrown) {
      const cause: unknown = signal.aborted ? signal.reason : thrown;
      if (!(cause instanceof CertwrightError)) throw cause;
      error = cause;
    }
    const { hostKey, banner } = this.first ?? this.latest ?? {};
    const verdictOn = (key: SshKey): Verdict => this.verdicts.get(idOf(key)) ?? 'untested';
    return { verdictOn, error, hostKey, banner, connections: this.connections };
  }

  private async askAll(): Promise<void> {
    const { signal, reporter, exempt } = this.context;
    let setbacks = 0;
    let saidWhy = false;
    while (this.waiting.length > 0) {
      let delay: number;
      try {
        await this.visit();
        setbacks = 0;
        delay = this.waiting.length > 0 && !exempt ? courtesyDelay(this.first?.greeting ?? '', this.connections) : 0;
        if (delay > 0 && !saidWhy) reporter.info(`${this.server} may penalize quick reconnections, so going slowly`);
        saidWhy ||= delay > 0;
      } catch (error) {
        const mayPass = this.first !== undefined || BUSY.test(this.latest?.greeting ?? '');
        const next = RETRY_DELAYS[setbacks++];
        if (signal.aborted || !hasCode(error, 'connection_failed') || !mayPass || next === undefined) throw error;
        delay = next;
        if (delay >= SECOND) reporter.info(`${error.message}; trying again in ${formatDuration(delay)}`);
      }
      await pause(delay, signal);
    }
  }

  /** Asks what one connection allows. It throws if that taught nothing. */
  private async visit(): Promise<void> {
    const visit = childOf(this.context.signal);
    let connection: SshConnection | undefined;
    try {
      connection = await this.connect(visit.signal);
      if (!(await connection.ready())) throw this.failureOf(connection);
      if (!this.first) await this.learnMethods(connection);
      else if (connection.hostKey !== this.first.hostKey) {
        throw new CertwrightError('bad_response', `${this.server} changed its host key, so it is not one server`);
      }
      await this.askAboutKeys(connection);
    } finally {
      await connection?.close();
      visit.abort();
    }
  }

  private async connect(signal: AbortSignal): Promise<SshConnection> {
    const { network } = this.context;
    const { host, port, user } = this.account;
    signal.throwIfAborted();
    // Always the first source address, since the server's answers may depend on it.
    const source = new SourceRotation(network.sourceAddresses).next(this.server);
    const route = { host, port, secure: false, trusted: true, proxy: undefined, source };
    // A system lookup cannot be cancelled, so the limit does not rely on the dialer noticing it.
    const expiry = once(signal, 'abort').then(() => Promise.reject(signal.reason));
    const socket = await Promise.race([new Dialer(network).dial(route, signal), expiry]);
    this.connections++;
    this.latest = new SshConnection(socket, user);
    return this.latest;
  }

  private async learnMethods(connection: SshConnection): Promise<void> {
    const reply = await connection.askWithNothing();
    const user = quote(this.account.user);
    if (reply === 'ended') throw this.failureOf(connection);
    if (reply === 'yes') {
      throw new CertwrightError(
        'ssh_no_authentication',
        `${this.server} lets anyone in as ${user}, with no key at all`,
      );
    }
    if (!connection.methods.includes('publickey')) {
      const others = connection.methods.join(', ');
      const message = `${this.server} allows no public keys for ${user}`;
      throw new CertwrightError('ssh_no_public_keys', others ? `${message}: it asks for ${quote(others)}` : message);
    }
    this.first = connection;
  }

  private async askAboutKeys(connection: SshConnection): Promise<void> {
    let refusals = 0;
    for (let answers = 0; this.waiting[0] && refusals < this.allowance; answers++) {
      const { key, algorithms } = this.waiting[0];
      const reply = await connection.askAbout(key, algorithms[0] as string);
      if (reply === 'ended') {
        const isOutOfTries = OUT_OF_TRIES.test(connection.ending ?? '');
        const wasOnlyRequest = answers === 0 && connection !== this.first;
        if (isOutOfTries) this.allowance = Math.max(1, refusals);
        // A server may hang up without looking at the key, so it is asked again. But with MaxAuthTries 1 hanging up is
        // the only way to refuse, and the failure that the server names can then be no other than this key's.
        if (wasOnlyRequest && isOutOfTries && !this.saysNo) this.record('no');
        else if (wasOnlyRequest) throw this.failureOf(connection);
        return;
      }
      this.record(reply);
      if (reply === 'no') refusals++;
      this.saysNo ||= reply === 'no';
    }
  }

  /** Notes the answer about the first waiting key and its first algorithm. */
  private record(reply: 'yes' | 'no'): void {
    const { key, algorithms } = this.waiting[0] as (typeof this.waiting)[number];
    algorithms.shift();
    if (reply === 'no' && algorithms.length > 0) return;
    this.verdicts.set(idOf(key), reply === 'yes' ? 'accepted' : 'refused');
    this.waiting.shift();
  }

  private failureOf({ greeting, ending }: SshConnection): CertwrightError {
    const [said = ''] = greeting.split(/[\r\n]/);
    const isSsh = !said || /^SSH-/m.test(greeting);
    const what = BUSY.test(said) ? 'turned the connection away' : 'does not speak SSH';
    const message = isSsh
      ? `SSH with ${this.server} failed: ${ending}`
      : `${this.server} ${what}: it said ${quote(said)}`;
    return new CertwrightError('connection_failed', message);
  }
}
