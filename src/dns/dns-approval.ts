// DNS approval (RFC 8555 section 8.4): by a lasting delegation to our server, or else by a TXT record for each order.
import { hash } from 'node:crypto';
import { CertwrightError, hasCode } from '../core/errors.js';
import type { Clock } from '../core/time.js';
import type { DnsClient } from '../net/dns-client.js';
import {
  type Approval,
  type ApprovalStatus,
  type Challenge,
  type DnsOption,
  notReady,
  orProblem,
  READY,
  type Readiness,
} from './approval.js';
import { addDnsValue, type DnsValue } from './challenges.js';
import { canBeDelegated, type Route, type Tracer, trace } from './delegation.js';
import { aliasTarget, challengeName, labelOf, newProbe, probeAnswer } from './labels.js';
import type { DnsPublisher } from './publisher.js';
import { isWildcardAlias, restsOnWildcard } from './wildcards.js';
import { textsOf } from './zone-reader.js';

export interface DnsApprovalOptions extends Tracer {
  clock: Clock;
  resolver: DnsClient;
  publisher: DnsPublisher | undefined;
  /** False for split DNS, where what we see is not what the CA sees. */
  checks: boolean;
}

/** An account's claim to one challenge name. */
interface Claim {
  account: number;
  label: string;
  challenge: string;
  signal: AbortSignal;
}

type Outside = Extract<Route, { kind: 'outside' }>;

const digest = (text: string): string => hash('sha256', text, 'base64url');
const hostOf = (challenge: string): string => challenge.slice(challenge.indexOf('.') + 1);

export class DnsApproval implements Approval<DnsOption> {
  private readonly context: DnsApprovalOptions;

  constructor(context: DnsApprovalOptions) {
    this.context = context;
  }

  async options(account: number, name: string): Promise<DnsOption[]> {
    return this.optionsFor(challengeName(name), await labelOf(this.context.database.queries, account));
  }

  async status(account: number, name: string, signal: AbortSignal): Promise<ApprovalStatus> {
    const { checks, domain } = this.context;
    const claim = await this.claim(account, name, signal);
    let integrated = false;
    const readiness = await orProblem(signal, async () => {
      const route = await this.route(claim, checks);
      if (route.kind === 'ours') return checks ? this.checkPath(claim) : READY;
      if (route.kind === 'astray' && !this.hasRoom(route)) return this.missing(claim, route);
      integrated = await this.covers(claim, route);
      return integrated || (!checks && domain) ? READY : this.missing(claim, route);
    });
    return { ...readiness, integrated };
  }

  async present(account: number, name: string, challenge: Challenge, signal: AbortSignal): Promise<Readiness> {
    const { checks, domain } = this.context;
    const claim = await this.claim(account, name, signal);
    const row = { account, holder: challenge.holder, value: digest(challenge.keyAuthorization) };
    return orProblem(signal, async () => {
      // Only a CNAME that names this account leads here, so this is safe even if we cannot see one.
      if (!checks && domain)
        await this.serve({ ...row, name: aliasTarget(claim.challenge, `${claim.label}.${domain}`) });
      const route = await this.delegated(claim, checks);
      if (route.kind === 'ours') {
        await this.serve({ ...row, name: route.name });
        return checks ? this.checkPath(claim) : READY;
      }
      if (route.kind === 'outside' && (await this.covers(claim, route))) {
        // A resolver may remember the lack of a record, so with nothing better we take the provider's word.
        return this.publish(claim, route, row, checks && !route.reading.blind);
      }
      return route.kind === 'outside' && !checks && domain ? READY : this.missing(claim, route);
    });
  }

  async prove(account: number, name: string, holder: string, signal: AbortSignal): Promise<Readiness> {
    const claim = await this.claim(account, name, signal);
    return orProblem(signal, async () => {
      const route = await this.delegated(claim, true);
      if (route.kind === 'ours') return READY;
      if (route.kind === 'astray' || !(await this.covers(claim, route))) return this.missing(claim, route);
      // Anyone can make a zone of any name at a provider, so only seeing the value at the real servers proves control.
      return this.publish(claim, route, { holder, value: digest(`${claim.label} ${holder} ${claim.challenge}`) }, true);
    });
  }

  private optionsFor(challenge: string, label: string): DnsOption[] {
    const { domain, checks } = this.context;
    if (!domain) return [];
    const [name, host] = [`${challenge}.`, `${label}.${domain}.`];
    const options: DnsOption[] = [
      { name, type: 'NS', value: host },
      { name, type: 'CNAME', value: aliasTarget(challenge, host) },
    ];
    // An NS record works only where we can see it.
    return checks ? options : options.reverse();
  }

  private async claim(account: number, name: string, signal: AbortSignal): Promise<Claim> {
    return {
      account,
      label: await labelOf(this.context.database.queries, account),
      challenge: challengeName(name),
      signal,
    };
  }

  private serve(row: DnsValue): Promise<void> {
    return addDnsValue(this.context.database.queries, row, this.context.clock());
  }

  private async route(claim: Claim, mustSee: boolean): Promise<Route> {
    const { challenge, signal } = claim;
    const givesWay = async (name: string, target: string): Promise<boolean> =>
      (await isWildcardAlias(this.context.resolver, name, target, signal)) && this.covers(claim, { name });
    try {
      return await trace(this.context, claim, givesWay);
    } catch (error) {
      if (mustSee || !hasCode(error, 'dns_failed')) throw error;
      const reading = { type: 'TXT' as const, owner: challenge, values: [], blind: error.message };
      return { kind: 'outside', name: challenge, reading };
    }
  }

  private async covers({ account, signal }: Claim, { name }: { name: string }): Promise<boolean> {
    return (await this.context.publisher?.covers(account, name, signal)) ?? false;
  }

  /** Whether an integration could give the route's end an NS record for the account. */
  private hasRoom(route: Route): boolean {
    if (!this.context.checks || !canBeDelegated(route.name)) return false;
    if (route.kind === 'astray') return route.sharers !== undefined;
    // With no view of the zone, a delegation could not be confirmed, and would hide the TXT record that works instead.
    return route.kind === 'outside' && route.reading.type === 'TXT' && !route.reading.blind;
  }

  /** The route, once an integration has published the delegation if it can and our server would be reached. */
  private async delegated(claim: Claim, mustSee: boolean): Promise<Route> {
    const route = await this.route(claim, mustSee);
    const [option] = this.optionsFor(route.name, claim.label);
    if (!option || !this.hasRoom(route)) return route;
    if (!(await this.covers(claim, route)) || !(await this.checkServer(claim)).ready) return route;
    // A TXT record harms such a host for minutes, but a delegation would for good.
    const { resolver } = this.context;
    if (route.kind === 'outside' && (await restsOnWildcard(resolver, hostOf(route.name), claim.signal)) !== false)
      return route;
    const sharers = route.kind === 'astray' ? route.sharers : [];
    const record = { name: route.name, type: option.type, value: option.value.slice(0, -1) };
    if (!(await this.context.publisher?.delegate(claim.account, record, claim.signal, sharers))) return route;
    const published = await this.route(claim, mustSee);
    if (published.kind !== 'outside') return published;
    throw new CertwrightError('dns_failed', unseen(option.type, route.name));
  }

  private async publish(
    { account, signal }: Claim,
    { name, reading: before }: Outside,
    { holder, value }: Pick<DnsValue, 'holder' | 'value'>,
    mustSee: boolean,
  ): Promise<Readiness> {
    const { publisher, reader } = this.context;
    await publisher?.publish(account, name, value, holder, signal);
    if (!mustSee) return READY;
    const isDelegated = before.type === 'NS';
    const { type, values } = await (isDelegated ? reader.readFrom(before, name, signal) : reader.read(name, signal));
    if (type === 'TXT' && values.includes(value)) return READY;
    if (!isDelegated) return notReady(unseen('TXT', name));
    return notReady(
      `${name} is delegated to ${before.values.join(', ')}, which hides the TXT record that was published`,
    );
  }

  private async missing(claim: Claim, route: Exclude<Route, { kind: 'ours' }>): Promise<Readiness> {
    const { challenge, label, signal } = claim;
    const records = this.optionsFor(challenge, label).map(({ name, type, value }) => `"${name} ${type} ${value}"`);
    const remedy =
      records.length > 0
        ? `it needs one record: ${records.join(' or ')}`
        : 'add a DNS integration for its zone, or have the operator set --approval-domain';
    const host = hostOf(challenge);
    const caution = (await restsOnWildcard(this.context.resolver, host, signal))
      ? `; but first give ${host} records of its own, since a wildcard stops answering for a name that has one below it`
      : '';
    return notReady(`${route.kind === 'astray' ? route.problem : describe(challenge, route)}; ${remedy}${caution}`);
  }

  /** Whether a resolver gets from the approval domain to a server that has our database. */
  private checkServer({ label, signal }: Claim): Promise<Readiness> {
    const { resolver, domain } = this.context;
    const probe = newProbe();
    const fault = `the DNS server for ${domain} cannot be reached`;
    const remedy = 'the operator must delegate that domain to it, and open port 53 for UDP and TCP';
    return orProblem(signal, async () => {
      const texts = textsOf(await resolver.query(`${probe}.${label}.${domain}`, 'TXT', signal));
      return texts.includes(probeAnswer(probe, label)) ? READY : notReady('other servers answer for that domain');
    }).then(({ problem }) => (problem ? notReady(`${fault} (${problem}); ${remedy}`) : READY));
  }

  /** An empty answer is no fault here: the resolver may remember one from before the delegation. */
  private async checkPath(claim: Claim): Promise<Readiness> {
    const { challenge, signal } = claim;
    const server = await this.checkServer(claim);
    if (!server.ready) return server;
    const { problem } = await orProblem(signal, () =>
      this.context.resolver.query(challenge, 'SOA', signal).then(() => READY),
    );
    return problem ? notReady(`${problem}; if ${challenge} has a DS record, remove it`) : READY;
  }
}

const unseen = (type: string, name: string): string =>
  `the integration published the ${type} record at ${name}, but the domain's name servers do not show it; ` +
  'if that lasts, the domain is served by another provider';

function describe(challenge: string, { name, reading: { type, values, blind } }: Outside): string {
  if (name !== challenge) return `${challenge} is an alias of ${name}, which does not lead to this account`;
  if (type === 'NS') return `${name} is delegated to ${values.join(', ')}`;
  return blind
    ? `${name} has no CNAME record, and an NS record cannot be seen: ${blind}`
    : `${name} has no NS or CNAME record`;
}
