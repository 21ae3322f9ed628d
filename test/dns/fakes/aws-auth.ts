// AWS's check of a signature, and STS. Both are written apart from the signer that they test.
import { createHash, createHmac, randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import type { Clock } from '../../../src/core/time.js';
import type { FakeAnswer, FakeRequest } from './service.js';

export const tag = (name: string, ...content: unknown[]) => `<${name}>${content.join('')}</${name}>`;
export const escaped = (text: string) =>
  text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('"', '&quot;');
export const xmlAnswer = (body: string, status = 200) => ({ status, body: `<?xml version="1.0"?>\n${body}` });
export const awsError = (status: number, code: string, message: string) =>
  xmlAnswer(
    tag('ErrorResponse', tag('Error', tag('Type', 'Sender'), tag('Code', code), tag('Message', escaped(message)))),
    status,
  );

export interface Principal {
  arn: string;
  /** Whose zones it sees. */
  owner: string;
  allows(action: string, target?: { zone: string; name?: string; type?: string }): boolean;
}

export interface Role extends Omit<Principal, 'arn'> {
  /** The trust policy, as it applies to the server's identity. */
  trusts(externalId: string | undefined): boolean;
}

export const SERVER_ARN = 'arn:aws:iam::999999999999:user/certwright';
export const SERVER_ROLE = 'arn:aws:iam::999999999999:role/server';
export const WEB_TOKEN = 'header.web-identity.signature';

export class FakeIam {
  readonly roles = new Map<string, Role>();
  private readonly keys = new Map<string, { secret: string; token?: string; expires: number; principal: Principal }>();

  constructor(private readonly clock: Clock) {}

  /** With `seconds`, they are those of a session. */
  newKeys(principal: Principal, seconds?: number) {
    const accessKeyId = `${seconds ? 'ASIA' : 'AKIA'}${randomBytes(8).toString('hex').toUpperCase()}`;
    const [secret, token] = [
      randomBytes(30).toString('base64'),
      seconds ? `+/${randomBytes(400).toString('base64')}` : undefined,
    ];
    this.keys.set(accessKeyId, { secret, token, principal, expires: this.clock() + (seconds ?? Infinity) * 1000 });
    return { accessKeyId, secretAccessKey: secret, sessionToken: token };
  }

  /** The server's identity may touch its operator's own zones, which no account must get to use. */
  serverKeys(seconds?: number) {
    const arn = seconds ? 'arn:aws:sts::999999999999:assumed-role/server/i-1' : SERVER_ARN;
    return this.newKeys({ arn, owner: 'operator', allows: () => true }, seconds);
  }

  authenticate({ method, target, headers, body }: FakeRequest, service: string): Principal | FakeAnswer {
    const form = /^AWS4-HMAC-SHA256 Credential=(\w+)\/(\S+), SignedHeaders=(\S+), Signature=(\w+)$/;
    const [, id = '', scope = '', names = '', signature] = form.exec(headers.authorization ?? '') ?? [];
    const key = this.keys.get(id);
    if (!key || key.token !== headers['x-amz-security-token']) {
      return awsError(403, 'InvalidClientTokenId', 'The security token included in the request is invalid.');
    }
    if (key.expires <= this.clock())
      return awsError(403, 'ExpiredToken', 'The security token included in the request is expired');
    const stamp = String(headers['x-amz-date']);
    const signedAt = Date.parse(stamp.replace(/^(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'));
    expect(Math.abs(signedAt - this.clock())).toBeLessThan(300_000);
    expect(scope).toBe(`${stamp.slice(0, 8)}/us-east-1/${service}/aws4_request`);
    expect(names.split(';')).toEqual(expect.arrayContaining(['host', 'x-amz-date']));
    const sha256 = (text: string) => createHash('sha256').update(text).digest('hex');
    const [path, query = ''] = target.split('?');
    const lines = names.split(';').map((name) => `${name}:${headers[name]}\n`);
    const canonical = `${method}\n${path}\n${query.split('&').sort().join('&')}\n${lines.join('')}\n${names}\n${sha256(body)}`;
    let secret = Buffer.from(`AWS4${key.secret}`);
    for (const part of scope.split('/')) secret = createHmac('sha256', secret).update(part).digest();
    const right = createHmac('sha256', secret).update(`AWS4-HMAC-SHA256\n${stamp}\n${scope}\n${sha256(canonical)}`);
    if (right.digest('hex') === signature) return key.principal;
    return awsError(
      403,
      'SignatureDoesNotMatch',
      `The Canonical String for this request should have been\n'${canonical}'`,
    );
  }

  sts(request: FakeRequest): FakeAnswer {
    const form = Object.fromEntries(new URLSearchParams(request.body));
    expect([request.method, request.headers['content-type'], form.Version]).toEqual([
      'POST',
      'application/x-www-form-urlencoded',
      '2011-06-15',
    ]);
    const result = (...content: string[]) =>
      xmlAnswer(tag(`${form.Action}Response`, tag(`${form.Action}Result`, ...content)));
    const session = ({ accessKeyId, secretAccessKey, sessionToken }: ReturnType<FakeIam['newKeys']>) =>
      result(
        tag(
          'Credentials',
          tag('AccessKeyId', accessKeyId),
          tag('SecretAccessKey', secretAccessKey),
          tag('SessionToken', sessionToken),
        ),
      );
    if (form.Action === 'AssumeRoleWithWebIdentity') {
      if (form.WebIdentityToken === WEB_TOKEN && form.RoleArn === SERVER_ROLE) return session(this.serverKeys(3600));
      return awsError(400, 'InvalidIdentityToken', `cannot read ${form.WebIdentityToken}`);
    }
    const caller = this.authenticate(request, 'sts');
    if ('status' in caller) return caller;
    if (form.Action === 'GetCallerIdentity') return result(tag('Arn', caller.arn));
    expect(form).toMatchObject({ Action: 'AssumeRole', RoleSessionName: expect.stringMatching(/^[\w+=,.@-]{2,64}$/) });
    expect(form.ExternalId ?? 'none').toMatch(/^[\w+=,.@:/-]{2,1224}$/);
    const seconds = Number(form.DurationSeconds ?? 3600);
    expect(seconds >= 900 && seconds <= 3600).toBe(true);
    const role = this.roles.get(form.RoleArn!);
    if (caller.owner !== 'operator' || !role?.trusts(form.ExternalId)) {
      return awsError(
        403,
        'AccessDenied',
        `User: ${caller.arn} is not authorized to perform: sts:AssumeRole on resource: ${form.RoleArn}`,
      );
    }
    const limit: string[] | undefined = form.Policy && JSON.parse(form.Policy).Statement[0].Action;
    const allows: Role['allows'] = (action, on) =>
      (limit?.includes(`route53:${action}`) ?? true) && role.allows(action, on);
    return session(this.newKeys({ arn: form.RoleArn!, owner: role.owner, allows }, seconds));
  }
}
