// Approval by a link that is mailed to one of a domain's standard addresses. Only its hash is stored.
import { randomBytes } from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import { DAY, formatTime } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { scheduleJobs } from '../db/jobs.js';
import { HOURLY_LIMITS, takeAllowance } from '../notify/allowance.js';
import { SendFailure } from '../notify/failure.js';
import { sha256Hex } from '../pki/hash.js';
import { inAccount } from './cert-store.js';
import type { CertContext } from './context.js';
import { secondsOf } from './instance-json.js';
import type { OrderRun } from './order-run.js';
import { orderJob, UNUSED_LINK } from './order-store.js';
import type { EmailApprovalJson } from './shapes.js';
import type { Approval } from './tables.js';

const LINK_LIFETIME = 3 * DAY;

/** Sends each address one link for all its names, unless it has one, and notes what each name is waiting for. */
export async function awaitEmail(run: OrderRun, approvals: readonly Approval[]): Promise<void> {
  const unsent = approvals.filter(({ mailed_at }) => mailed_at === null);
  for (const address of new Set(unsent.map(({ approver_email }) => approver_email as string))) {
    await mailLink(
      run,
      address,
      unsent.filter(({ approver_email }) => approver_email === address),
    );
  }
  for (const approval of approvals.filter(({ mailed_at }) => mailed_at !== null)) {
    const link = `The link that was mailed to ${approval.approver_email}`;
    const hasExpired = (approval.token_expires_at ?? Infinity) <= run.context.clock();
    const hint = run.context.isSandbox ? ' In the sandbox, `certwright serve` prints it.' : '';
    const problem = hasExpired
      ? `${link} has expired; redo the approval for a new one.`
      : `${link} has not been followed yet.${hint}`;
    await noteUnlessApproved(run, [approval], { problem });
  }
}

async function mailLink(run: OrderRun, address: string, approvals: Approval[]): Promise<void> {
  const { database, clock, mailer, reporter, isSandbox, publicUrl } = run.context;
  const { account, id } = run.instance;
  if ((await takeAllowance(database, account, 'approval mails', clock())) > 0) {
    const limit = `an account may send ${HOURLY_LIMITS['approval mails']} approval mails an hour`;
    return noteUnlessApproved(run, approvals, { problem: `The mail to ${address} must wait: ${limit}.` });
  }
  const token = randomBytes(32).toString('base64url');
  const link = `${publicUrl()}/approve/${token}`;
  await noteUnlessApproved(run, approvals, {
    token_sha256: sha256Hex(token),
    token_expires_at: clock() + LINK_LIFETIME,
  });
  const request = await findRequest(database.queries, token, clock());
  if (!request) return noteUnlessApproved(run, approvals, { problem: `The mail to ${address} is about to be sent.` });
  if (isSandbox) reporter.info(`To approve ${request.names.join(', ')} as ${address}, open ${link}`);
  try {
    const subject = `Approve a certificate for ${request.cn}`;
    const mail = { id: `approval-${id}-${randomBytes(8).toString('hex')}`, to: address, date: clock(), subject };
    await mailer?.send({ ...mail, text: mailText(request, link) }, run.signal);
  } catch (error) {
    if (!(error instanceof SendFailure)) throw error;
    const problem = `The mail to ${address} could not be sent: ${error.message}. It will be tried again.`;
    if (approvals[0]?.problem !== problem) reporter.warn(`cannot mail ${address}: ${error.forOperator}`);
    return noteUnlessApproved(run, approvals, { problem });
  }
  await noteUnlessApproved(run, approvals, { mailed_at: clock() });
}

/**
 * The link may be followed, or the address changed, at any moment. So a row is changed only if it still waits for the
 * address and link that were read: a link for one address must never be stored under another.
 */
async function noteUnlessApproved(run: OrderRun, approvals: Approval[], changes: Partial<Approval>): Promise<void> {
  for (const approval of approvals) {
    if (changes.problem !== undefined && changes.problem === approval.problem) continue;
    const { instance, name, approver_email, token_sha256 } = approval;
    await run.write((transaction) =>
      transaction
        .updateTable('cert_approvals')
        .set(changes)
        .where('instance', '=', instance)
        .where('name', '=', name)
        .where('approver_email', '=', approver_email)
        .where('token_sha256', token_sha256 === null ? 'is' : '=', token_sha256)
        .where('approved_at', 'is', null)
        .execute(),
    );
    Object.assign(approval, changes);
  }
}

const mailText = ({ account, names, pubkey_hash, expires_at }: EmailApprovalJson, link: string): string =>
  [
    `The Certwright account "${account}" has asked for a TLS certificate for:`,
    '',
    ...names.map((name) => `  ${name}`),
    '',
    'The SHA-256 hash of its public key is:',
    '',
    `  ${pubkey_hash}`,
    '',
    'If you expected this, open the link and confirm:',
    '',
    `  ${link}`,
    '',
    `The link works once, until ${formatTime(expires_at * 1000)}.`,
    'If you did not expect this, do nothing, and no certificate will be issued.',
    '',
  ].join('\n');

type Request = EmailApprovalJson & { instance: number; owner: number };

async function findRequest(queries: Queries, token: string, now: number): Promise<Request | undefined> {
  const rows = await queries
    .selectFrom('cert_approvals as approval')
    .innerJoin('cert_instances', 'cert_instances.id', 'approval.instance')
    .innerJoin('certs', 'certs.id', 'cert_instances.cert')
    .innerJoin('accounts', 'accounts.id', 'approval.account')
    .select(['approval.instance', 'approval.name', 'approval.approver_email', 'approval.token_expires_at'])
    .select(['certs.cn', 'cert_instances.pubkey_hash', 'accounts.name as account', 'accounts.id as owner'])
    .where('token_sha256', '=', sha256Hex(token))
    .where('token_expires_at', '>', now)
    .orderBy('approval.name')
    .execute();
  if (!rows[0]) return undefined;
  const { name: _, token_expires_at, approver_email, ...rest } = rows[0];
  const link = { approver_email: approver_email as string, expires_at: secondsOf(token_expires_at as number) };
  return { ...rest, ...link, names: rows.map(({ name }) => name) };
}

async function requireRequest(queries: Queries, token: string, now: number): Promise<Request> {
  const request = await findRequest(queries, token, now);
  if (request) return request;
  const reasons = 'it has been used, has expired, or was replaced by a newer one';
  throw new CertwrightError('bad_approval_link', `this approval link is not valid: ${reasons}`);
}

const shown = ({ instance: _, owner: __, ...json }: Request): EmailApprovalJson => json;

/** Changes nothing, because mail scanners follow links. */
export async function peekLink({ database, clock }: CertContext, token: string): Promise<EmailApprovalJson> {
  return shown(await requireRequest(database.queries, token, clock()));
}

export async function confirmLink({ database, clock }: CertContext, token: string): Promise<EmailApprovalJson> {
  const { owner } = await requireRequest(database.queries, token, clock());
  return inAccount(database, owner, async (transaction) => {
    const request = await requireRequest(transaction, token, clock());
    const rows = transaction.updateTable('cert_approvals').where('token_sha256', '=', sha256Hex(token));
    await rows.set({ ...UNUSED_LINK, approved_at: clock(), problem: null }).execute();
    await scheduleJobs(transaction, [orderJob({ id: request.instance, account: owner }, clock())]);
    return shown(request);
  });
}
