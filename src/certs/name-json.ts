// How a name is approved, as certificate objects and SAN objects both show it.
import { SECOND } from '../core/time.js';
import type { ApprovalStatus } from '../dns/approval.js';
import type { Ca } from './ca-config.js';
import type { CertContext } from './context.js';
import type { RequestedName } from './names.js';
import type { ApprovalStatusJson, Expand, NameApprovalJson, SanJson } from './shapes.js';

/** Whose names they are, and the methods whose status is wanted. */
export interface NameScope {
  account: number;
  ca?: Ca | undefined;
  statuses?: { dns: boolean; http: boolean };
}

const STATUS_TIME_LIMIT = 25 * SECOND;

export const wants = (expand: Expand, path: string): boolean =>
  expand.has(path) || [...expand].some((given) => given.startsWith(`${path}.`));

export const under = (expand: Expand, path: string): Expand =>
  new Set([...expand].flatMap((given) => (given.startsWith(`${path}.`) ? given.slice(path.length + 1) : [])));

/** The stock client asks for the common name's status alone, and then reads each SAN's too. */
export function statusesIn(expand: Expand): NameScope['statuses'] {
  const isAsked = (path: string): boolean => ['', 'sans.', 'approvals.'].some((above) => expand.has(above + path));
  return { dns: isAsked('dns_approval.status'), http: isAsked('http_approval.status') };
}

export async function nameJson(
  context: CertContext,
  scope: NameScope,
  wanted: RequestedName,
): Promise<NameApprovalJson> {
  const { name, method, email } = wanted;
  if (method === null) return { approval_method: null };
  if (method === 'email') return { approval_method: method, approver_email: email as string };
  const status = scope.statuses?.[method] && { status: await statusJson(context, scope, method, name) };
  if (method === 'dns') {
    const options = await context.approvals.dns.options(scope.account, name);
    return { approval_method: method, dns_approval: { options, ...status } };
  }
  const options = await context.approvals.http.options(scope.account, name);
  const proxies = options.map(({ path, target }) => ({ path, proxy_to: target }));
  return { approval_method: method, http_approval: { options: proxies, ...status } };
}

export function sansJson(context: CertContext, scope: NameScope, names: readonly RequestedName[]): Promise<SanJson[]> {
  return Promise.all(
    names.map(
      async (it): Promise<SanJson> => ({ type: 'dns', value: it.name, ...(await nameJson(context, scope, it)) }),
    ),
  );
}

/** Asks the network, but never for longer than a client would wait. */
export async function approvalStatus(
  context: CertContext,
  { account, ca }: NameScope,
  method: 'dns' | 'http',
  name: string,
): Promise<ApprovalStatus> {
  // The stock client orders only what is ready, and in the sandbox the approval may come afterwards.
  if (ca?.isSandbox) return { ready: true, integrated: false };
  const signal = AbortSignal.timeout(STATUS_TIME_LIMIT);
  try {
    return await context.lookups.run(account, signal, () => context.approvals[method].status(account, name, signal));
  } catch (error) {
    if (!signal.aborted) throw error;
    return { ready: false, integrated: false, problem: `the check of ${name} took too long` };
  }
}

async function statusJson(...request: Parameters<typeof approvalStatus>): Promise<ApprovalStatusJson> {
  const { ready, problem = null } = await approvalStatus(...request);
  return { ready, problem };
}
