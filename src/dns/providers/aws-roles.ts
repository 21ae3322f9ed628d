// The server's own AWS identity, which does nothing but assume accounts' roles. Every account's role trusts that one
// identity, so the external id alone keeps an account from naming another's role: the confused deputy problem.
import { randomBytes } from 'node:crypto';
import { CertwrightError } from '../../core/errors.js';
import type { ProviderContext } from '../provider.js';
import type { Environment } from './ambient.js';
import { type Reply, refusal, settle } from './api-call.js';
import { ambientAwsKeys } from './aws-ambient.js';
import { AWS, sendSigned, sessionKeys, stsRequest } from './aws-api.js';
import type { AwsKeys } from './aws-signature.js';
import { SESSION_SECONDS, ShortLived } from './short-lived.js';

export type AwsIdentity = AwsKeys | { ambient: Environment };

const SERVER = { credential: "the server's AWS identity", needs: 'sts:AssumeRole' };

/** Whatever else the role allows, a session can do only this. */
const SESSION_POLICY = JSON.stringify({
  Version: '2012-10-17',
  Statement: [
    {
      Effect: 'Allow',
      Action: ['ListHostedZonesByName', 'ListResourceRecordSets', 'ChangeResourceRecordSets', 'GetChange'].map(
        (action) => `route53:${action}`,
      ),
      Resource: '*',
    },
  ],
});

export class AwsRoles {
  private readonly identity: AwsIdentity;
  private readonly endpoint: string | undefined;
  private readonly sessions = new ShortLived<AwsKeys>();

  constructor(identity: AwsIdentity, endpoint: string | undefined) {
    this.identity = identity;
    this.endpoint = endpoint;
  }

  /** Whom a role must trust. */
  async principal(context: ProviderContext): Promise<string> {
    const request = stsRequest(this.endpoint, { Action: 'GetCallerIdentity' });
    const reply = await sendSigned(context, 'sts', () => this.ownKeys(context), request);
    const arn = settle(AWS, reply, SERVER).body.text('GetCallerIdentityResult', 'Arn');
    // A session's name changes, and its ARN lacks the path of its role, so only the AWS account can be named.
    return arn.replace(/^(arn:[\w-]+):sts::(\d+):.*/, '$1:iam::$2:root');
  }

  keysFor(context: ProviderContext, role: string): Promise<AwsKeys> {
    return this.sessions.get(`${context.accountTag} ${role}`, context.clock, async () => [
      await this.assume(context, role),
      SESSION_SECONDS,
    ]);
  }

  forget({ accountTag }: ProviderContext, role: string): void {
    this.sessions.forget(`${accountTag} ${role}`);
  }

  private async ownKeys(context: ProviderContext): Promise<AwsKeys> {
    return 'ambient' in this.identity ? ambientAwsKeys(context, this.identity.ambient, this.endpoint) : this.identity;
  }

  private async assume(context: ProviderContext, role: string): Promise<AwsKeys> {
    const keys = await this.ownKeys(context);
    const attempt = async (externalId: string | undefined): Promise<Reply> => {
      const request = stsRequest(this.endpoint, {
        Action: 'AssumeRole',
        RoleArn: role,
        RoleSessionName: 'certwright',
        DurationSeconds: String(SESSION_SECONDS),
        Policy: SESSION_POLICY,
        ...(externalId && { ExternalId: externalId }),
      });
      const reply = await sendSigned(context, 'sts', () => keys, request);
      // No other failure shows what the trust policy says.
      if (reply.ok || reply.code === 'AccessDenied') return reply;
      throw refusal(AWS, reply, SERVER);
    };

    const condition = `the condition that sts:ExternalId equals ${context.accountTag}`;
    const session = await attempt(context.accountTag);
    if (!session.ok) {
      const message = `${role} cannot be assumed: its trust policy must allow sts:AssumeRole to ${SERVER.credential}, on ${condition} (AWS says ${session.message})`;
      throw new CertwrightError('dns_access_denied', message);
    }
    // These come second, since a role that is too new to be visible refuses everyone. They are made for each session,
    // since a trust policy can be loosened later.
    for (const [externalId, how] of [
      [undefined, 'without an external id'],
      [randomBytes(12).toString('hex'), 'with a wrong external id'],
    ]) {
      if ((await attempt(externalId)).ok) {
        const message = `${role} is refused because it can be assumed ${how}, so other accounts could use it: give its trust policy ${condition}`;
        throw new CertwrightError('dns_access_denied', message);
      }
    }
    return sessionKeys(session.body.at('AssumeRoleResult', 'Credentials'));
  }
}
