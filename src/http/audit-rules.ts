// What each operation puts in the audit trail. Subjects pick fields by name, so that no secret slips in.
import type { FastifyRequest } from 'fastify';
import type { AuditAction } from '../accounts/audit-actions.js';

export type Answer = Record<string, unknown>;
type Subject = (request: FastifyRequest, answer: Answer) => string;

export interface AuditRule {
  action: AuditAction;
  subject?: Subject;
  when?: (request: FastifyRequest) => boolean;
}

const paramsOf = ({ params }: FastifyRequest): Answer => params as Answer;
const bodyOf = ({ body }: FastifyRequest): Answer => (body ?? {}) as Answer;

const numbered =
  (noun: string): Subject =>
  (request) =>
    `${noun} ${paramsOf(request).id}`;
const answered =
  (field: string): Subject =>
  (_request, answer) =>
    [answer[field]].flat().join(', ');
const provider: Subject = (request) => String(paramsOf(request).name);
const certificate: Subject = (request) => String(paramsOf(request).cn);
const certificateAndKey: Subject = (request, answer) =>
  certificate(request, answer) + ('csr' in bodyOf(request) ? ' with a CSR' : '');

/** With the values of those of the fields that the request gave. */
const withFields =
  (subject: Subject, ...fields: string[]): Subject =>
  (request, answer) => {
    const body = bodyOf(request);
    const given = fields.filter((field) => field in body).map((field) => `${field}=${JSON.stringify(body[field])}`);
    return [subject(request, answer), ...given].join(' ');
  };

const watch = withFields(answered('domain'), 'allowed_cas', 'alert_on');
const declared: Subject = (_request, answer) =>
  (Object.values(answer) as Answer[]).map(({ kind, sha256 }) => `${kind} ${sha256}`).join(', ');

/** Null for a POST that stores nothing. */
export const AUDIT_RULES: Record<string, AuditRule | null> = {
  signIn: { action: 'sign_in.accept' },
  signOut: { action: 'sign_in.end' },
  completeFirstRun: { action: 'account.first_run' },
  changePassword: { action: 'password.set' },
  createAccount: { action: 'account.create' },
  setAccountPassword: { action: 'password.set' },
  lockAccount: { action: 'account.lock' },
  createKey: { action: 'key.create' },
  getApiCredentials: { action: 'key.create', when: ({ apiKey }) => apiKey === null },
  revokeKey: { action: 'key.revoke' },

  createWatch: { action: 'watch.add', subject: watch },
  importWatches: {
    action: 'watch.import',
    subject: (_request, { added, existing }) => `${added} new, ${existing} existing`,
  },
  updateWatch: { action: 'watch.update', subject: watch },
  deleteWatch: { action: 'watch.remove' },
  acknowledgeAlert: { action: 'alert.acknowledge', subject: numbered('alert') },
  acknowledgeAlerts: {
    action: 'alert.acknowledge',
    subject: (request) => `alert ${[bodyOf(request).ids].flat().join(', ')}`,
  },
  authorize: { action: 'authorization.add', subject: declared },
  deleteAuthorization: { action: 'authorization.remove', subject: numbered('authorization') },

  createChannel: { action: 'channel.add', subject: (_request, { id, kind }) => `channel ${id} (${kind})` },
  testChannel: { action: 'channel.test', subject: numbered('channel') },
  deleteChannel: { action: 'channel.remove', subject: numbered('channel') },
  retryChannel: { action: 'delivery.retry', subject: numbered('channel') },
  retryDelivery: { action: 'delivery.retry', subject: numbered('delivery') },

  getDnsIdentity: { action: 'dns.identity', subject: provider },
  beginDnsOAuth: { action: 'dns.oauth', subject: provider },
  createDnsIntegration: {
    action: 'dns.add',
    subject: (_request, { id, provider }) => `integration ${id} (${provider})`,
  },
  testDnsIntegration: { action: 'dns.test', subject: numbered('integration') },
  deleteDnsIntegration: { action: 'dns.remove', subject: numbered('integration') },

  updateCert: {
    action: 'cert.update',
    subject: withFields(certificateAndKey, 'approval_method', 'approver_email', 'auto_renew', 'muted', 'type', 'sans'),
  },
  buyCert: { action: 'cert.order', subject: certificate },
  reissueCert: { action: 'cert.reissue', subject: certificate },
  redoApproval: { action: 'cert.redo_approval', subject: certificate },
  confirmEmailApproval: { action: 'cert.approve' },
  importInstance: { action: 'cert.import', subject: certificate },
  revokeCert: { action: 'cert.revoke', subject: withFields(certificate, 'all', 'reason') },
  parseCrt: null,
  parseCsr: null,

  issueInSandbox: { action: 'sandbox.issue', subject: answered('dns_names') },
  revokeInSandbox: { action: 'sandbox.revoke', subject: answered('name') },
  approveInSandbox: { action: 'sandbox.approve', subject: answered('domain') },
};

/** An operation that is not listed is still recorded, unless its method only reads. */
export function auditRuleOf(method: string, operation: string): AuditRule | null {
  const rule = AUDIT_RULES[operation];
  if (rule !== undefined) return rule;
  return method === 'GET' || method === 'HEAD' ? null : { action: 'other', subject: () => operation };
}
