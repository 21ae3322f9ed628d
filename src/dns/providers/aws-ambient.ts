// The credentials that AWS gives a machine, container or pod, in the order in which its SDKs look for them.
import { readUserFile } from '../../core/files.js';
import type { ProviderContext } from '../provider.js';
import { type Environment, readMetadata, secretJson } from './ambient.js';
import { send, settle } from './api-call.js';
import { AWS, sessionKeys, stsRequest } from './aws-api.js';
import type { AwsKeys } from './aws-signature.js';

const readToken = async (path: string): Promise<string> => (await readUserFile(path, 2 ** 20)).toString().trim();

export async function ambientAwsKeys(
  context: ProviderContext,
  env: Environment,
  endpoint: string | undefined,
): Promise<AwsKeys> {
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = env;
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken: env.AWS_SESSION_TOKEN };

  if (env.AWS_WEB_IDENTITY_TOKEN_FILE && env.AWS_ROLE_ARN) {
    const token = await readToken(env.AWS_WEB_IDENTITY_TOKEN_FILE);
    const request = stsRequest(endpoint, {
      Action: 'AssumeRoleWithWebIdentity',
      RoleArn: env.AWS_ROLE_ARN,
      RoleSessionName: 'certwright',
      WebIdentityToken: token,
    });
    const reply = await send(context, AWS, () => ({ ...request, secrets: [token] }));
    const { body } = settle(AWS, reply, {
      credential: "the server's web identity",
      needs: 'sts:AssumeRoleWithWebIdentity',
    });
    return sessionKeys(body.at('AssumeRoleWithWebIdentityResult', 'Credentials'));
  }

  const relative = env.AWS_CONTAINER_CREDENTIALS_RELATIVE_URI;
  const container = relative ? `http://169.254.170.2${relative}` : env.AWS_CONTAINER_CREDENTIALS_FULL_URI;
  if (container) {
    const file = env.AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE;
    const authorization = file ? await readToken(file) : env.AWS_CONTAINER_AUTHORIZATION_TOKEN;
    return sessionKeys(
      secretJson(await readMetadata(context, container, authorization ? { authorization } : {})),
      'Token',
    );
  }

  const base = `${(env.AWS_EC2_METADATA_SERVICE_ENDPOINT || 'http://169.254.169.254').replace(/\/$/, '')}/latest`;
  const token = await readMetadata(
    context,
    `${base}/api/token`,
    { 'x-aws-ec2-metadata-token-ttl-seconds': '60' },
    'PUT',
  );
  const read = (role: string): Promise<string> =>
    readMetadata(context, `${base}/meta-data/iam/security-credentials/${role}`, { 'x-aws-ec2-metadata-token': token });
  return sessionKeys(secretJson(await read(await read(''))), 'Token');
}
