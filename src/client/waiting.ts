// Waits for an order, and says what it lacks each time that changes.
import { CertwrightError, messageOf } from '../core/errors.js';
import { pause, SECOND } from '../core/time.js';
import { formatDuration } from '../core/units.js';
import type { Cert, Instance, San } from './answers.js';
import { isOutage, isRefusal, oneLine, Refusal, WITH_APPROVALS } from './api.js';
import { commandFor, type Session } from './session.js';

/** The first polls are short, so that what is missing is shown as soon as the server has looked. */
const POLL_SECONDS = [1, 1, 2, 3];
const LATER_POLL_SECONDS = 5;

type Context = Pick<Session, 'api' | 'reporter' | 'signal'>;

/** Gives the instance once it is active. An outage of the server does not end the wait. */
export async function waitForOrder(
  context: Context,
  name: string,
  order: Instance,
  timeout: number,
): Promise<Instance> {
  const { api, reporter, signal } = context;
  const deadline = performance.now() + timeout;
  const left = (): number => Math.max(0, deadline - performance.now());
  const narrator = new Narrator(context, name);
  let instance = order;
  let isDown = false;
  for (let round = 0; instance.state === 'pending'; round++) {
    try {
      await narrator.tell(instance);
      const seconds = Math.min(POLL_SECONDS[round] ?? LATER_POLL_SECONDS, Math.ceil(left() / SECOND));
      await api.instance(name, order.id, seconds).catch(async (error) => {
        if (isRefusal(error, 'not_ready')) await pause(Math.min(left(), (error.retryAfter ?? 1) * SECOND), signal);
        else if (!(error instanceof Refusal && error.status === 409)) throw error;
      });
      instance = await api.instance(name, order.id);
      isDown = false;
    } catch (error) {
      if (!isOutage(error)) throw error;
      if (!isDown) reporter.warn(`still waiting, though the server is in trouble: ${messageOf(error)}`);
      isDown = true;
      await pause(Math.min(left(), Math.min(round + 1, LATER_POLL_SECONDS) * SECOND), signal);
    }
    if (instance.state === 'pending' && left() === 0) {
      await narrator.tell(instance).catch(() => {});
      throw new CertwrightError('wait_timed_out', `no certificate came in ${formatDuration(timeout)}. ${goesOn(name)}`);
    }
  }
  if (instance.state === 'active') return instance;
  await warnOfAddedNames(context, name).catch(() => {});
  const outcome = instance.failure ? failureText(instance.failure) : `is ${instance.state}`;
  throw new CertwrightError('order_failed', `the order for ${name} ${outcome}`);
}

/** A name that cannot be had holds up each renewal until the server goes on without it. */
async function warnOfAddedNames({ api, reporter }: Context, name: string): Promise<void> {
  const { current, dns_names } = await api.cert(name);
  const added = dns_names.filter((wanted) => current && !current.dns_names.includes(wanted));
  if (added.length === 0) return;
  reporter.warn(
    `renewals will also ask for ${added.join(', ')}, unless you use --rm-name with ${commandFor('edit', name)}`,
  );
}

export const failureText = ({ message, next_step }: NonNullable<Instance['failure']>): string =>
  oneLine(`failed: ${message.replace(/\.?$/, '.')} Next: ${next_step}`);

export const goesOn = (name: string): string =>
  `The order goes on at the server, and ${commandFor('download', name)} fetches the certificate once it is issued.`;

/** Each of the server's probes has a new token, which is no news. */
const gistOf = (line: string): string => line.replace(/[\da-f]{32,}/g, '');

/** Says each thing once for as long as it holds. */
export class Narrator {
  private readonly context: Context;
  private readonly name: string;
  private cert: Cert | undefined;
  private readonly instructed = new Set<string>();
  private news: string[] = [];

  constructor(context: Context, name: string) {
    this.context = context;
    this.name = name;
  }

  async tell({ order }: Instance): Promise<void> {
    const { api, reporter } = this.context;
    if (order?.approvals.some(({ status, approval_method }) => status === 'pending' && approval_method !== 'email')) {
      this.cert ??= await api.cert(this.name, WITH_APPROVALS);
    }
    for (const lines of instructionsFor(this.cert?.approvals ?? [])) {
      if (!this.instructed.has(lines.join())) for (const line of lines) reporter.info(line);
      this.instructed.add(lines.join());
    }
    const news = progressOf(order);
    for (const line of news) if (!this.news.includes(gistOf(line))) reporter.info(line);
    this.news = news.map(gistOf);
  }
}

/** What the order has and what it waits for. */
export function progressOf(order: Instance['order']): string[] {
  const approvals = order?.approvals ?? [];
  const done = approvals.filter(({ status }) => status !== 'pending').map(({ name }) => name);
  const missing = approvals.flatMap(({ status, problem, approver_email: address }) => {
    if (status !== 'pending') return [];
    const isUnsaid = address && !order?.problem?.includes(address);
    return problem ?? (isUnsaid ? `Follow the link in the mail to ${address}.` : []);
  });
  const problems = [...missing, order?.problem ?? ''].flatMap((text) => text.split('\n')).filter(Boolean);
  return [...(done.length > 0 ? [`Approved: ${done.join(', ')}.`] : []), ...new Set(problems)];
}

/** For each name that is not ready, the record or proxy line to add. A wildcard and its base name share one. */
export function instructionsFor(approvals: readonly San[]): string[][] {
  const blocks = approvals.flatMap(({ value, dns_approval: dns, http_approval: http }) => {
    if (dns?.status?.ready === false && dns.options.length > 0) {
      const records = dns.options.map((record) => `  ${record.name} IN ${record.type} ${record.value}`);
      const which = records.length > 1 ? 'one of these records' : 'this record';
      return [
        [`Add ${which} to the DNS of ${value.replace(/^\*\./, '')}, and leave it there for renewals:`, ...records],
      ];
    }
    const [proxy] = http?.status?.ready === false ? http.options : [];
    if (!proxy) return [];
    const { path } = proxy;
    const target = proxy.proxy_to.replace(/\/$/, '') + path;
    const isTls = target.startsWith('https:');
    return [
      [
        `Proxy http://${value}${path} to ${target}, and leave that for renewals:`,
        `  nginx:  location ${path} { proxy_pass ${target};${isTls ? ' proxy_ssl_server_name on;' : ''} }`,
        `  Apache: ProxyPass ${path} ${target}`,
        ...(isTls ? ['          SSLProxyEngine on'] : []),
      ],
    ];
  });
  return [...new Map(blocks.map((lines) => [lines.join(), lines])).values()];
}
