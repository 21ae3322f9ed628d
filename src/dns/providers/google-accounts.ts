// A keyless service account for each account. Google has no external id, so were one service account shared, any
// account could name another's project: the confused deputy problem. The master's own token never reaches Cloud DNS.
import { MINUTE } from '../../core/time.js';
import type { ProviderContext } from '../provider.js';
import { bearerRequest, type Dialect, type Reply, refusal, send, settle } from './api-call.js';
import { type GoogleIdentity, MASTER, type Master, signInMaster } from './google-master.js';
import { SESSION_SECONDS, ShortLived } from './short-lived.js';
import { pollUntil } from './zones.js';

export const GOOGLE: Dialect = {
  title: 'Google Cloud',
  problem: (body) => ({
    code: body.items('error', 'errors')[0]?.optional('reason') ?? body.optional('error', 'status'),
    message: body.optional('error', 'message'),
  }),
  // A project that is full of service accounts answers 429 too, and waiting does not help.
  isThrottled: ({ status, code, message }) =>
    status === 429 ? !/number of service accounts/i.test(message) : /rateLimitExceeded$/i.test(code),
};

const CREATING = { credential: MASTER, needs: 'iam.serviceAccounts.create' };
const IMPERSONATING = { credential: MASTER, needs: 'iam.serviceAccounts.getAccessToken' };

/** An id has at most 30 characters, and begins with a letter. */
const accountId = ({ accountTag }: ProviderContext): string => `cw-${accountTag}`;

export class GoogleAccounts {
  private readonly identity: GoogleIdentity;
  private readonly endpoint: string | undefined;
  private readonly masters = new ShortLived<Master>();
  private readonly tokens = new ShortLived<string>();

  constructor(identity: GoogleIdentity, endpoint: string | undefined) {
    this.identity = identity;
    this.endpoint = endpoint;
  }

  async email(context: ProviderContext): Promise<string> {
    // A project of the old form DOMAIN:NAME is NAME.DOMAIN in an address.
    const project = (await this.master(context)).project.split(':').reverse().join('.');
    return `${accountId(context)}@${project}.iam.gserviceaccount.com`;
  }

  /** Resolves to whether it had to be made. */
  async ensure(context: ProviderContext): Promise<boolean> {
    const { project } = await this.master(context);
    const url = `${this.endpoint ?? 'https://iam.googleapis.com'}/v1/projects/${project}/serviceAccounts`;
    if ((await this.asMaster(context, 'GET', `${url}/${await this.email(context)}`)).ok) return false;
    const json = { accountId: accountId(context), serviceAccount: { displayName: 'Certwright DNS approval' } };
    return settle(GOOGLE, await this.asMaster(context, 'POST', url, json), CREATING, ({ status }) => status === 409).ok;
  }

  token(context: ProviderContext): Promise<string> {
    return this.tokens.get(context.accountTag, context.clock, async () => [
      await this.impersonate(context),
      SESSION_SECONDS,
    ]);
  }

  forget({ accountTag }: ProviderContext): void {
    this.tokens.forget(accountTag);
  }

  private async impersonate(context: ProviderContext): Promise<string> {
    const email = await this.email(context);
    const url = `${this.endpoint ?? 'https://iamcredentials.googleapis.com'}/v1/projects/-/serviceAccounts/${email}:generateAccessToken`;
    const json = {
      scope: ['https://www.googleapis.com/auth/ndev.clouddns.readwrite'],
      lifetime: `${SESSION_SECONDS}s`,
    };
    let reply = await this.asMaster(context, 'POST', url, json);
    // A service account that is missing, or less than a minute or so old, gives either status.
    const mayBeAbsent = (): boolean => reply.status === 403 || reply.status === 404;
    if (mayBeAbsent() && ((await this.ensure(context)) || reply.status === 404)) {
      const deadline = context.clock() + 2 * MINUTE;
      const isSettled = async (): Promise<boolean> => {
        reply = await this.asMaster(context, 'POST', url, json);
        return !mayBeAbsent() || context.clock() >= deadline;
      };
      await pollUntil(context, isSettled, `${email} cannot be used yet`);
    }
    if (!reply.ok) throw refusal(GOOGLE, reply, IMPERSONATING);
    return reply.body.text('accessToken');
  }

  private master(context: ProviderContext): Promise<Master> {
    return this.masters.get('', context.clock, () => signInMaster(context, this.identity, this.endpoint));
  }

  private async asMaster(context: ProviderContext, method: string, url: string, json?: unknown): Promise<Reply> {
    const reply = await send(context, GOOGLE, async () =>
      bearerRequest((await this.master(context)).token, method, url, json),
    );
    if (reply.status === 401) this.masters.forget('');
    return reply;
  }
}
