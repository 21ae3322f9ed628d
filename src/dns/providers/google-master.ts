// The operator's master service account, from its key file or from the machine's metadata service.
import { createPrivateKey, type KeyObject, sign } from 'node:crypto';
import { CertwrightError } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import { decodeText } from '../../core/text.js';
import { SECOND } from '../../core/time.js';
import type { ProviderContext } from '../provider.js';
import { type Environment, readMetadata, secretJson } from './ambient.js';
import { type Dialect, send, settle } from './api-call.js';

export type GoogleIdentity = { keyFile: string } | { ambient: Environment };

export interface Master {
  /** Where the accounts' service accounts are made. */
  project: string;
  token: string;
}

export const MASTER = "the server's Google service account";
const TOKEN_URL = 'https://oauth2.googleapis.com/token';

const TOKEN_SERVICE: Dialect = {
  title: 'Google',
  problem: (body) => ({ code: body.optional('error'), message: body.optional('error_description') }),
  isUnknown: ({ status }) => status === 400 || status === 401,
};

export async function signInMaster(
  context: ProviderContext,
  identity: GoogleIdentity,
  endpoint: string | undefined,
): Promise<[Master, seconds: number]> {
  if ('keyFile' in identity) return signInWithKey(context, identity.keyFile, endpoint);
  const { GOOGLE_APPLICATION_CREDENTIALS: keyFile, GCE_METADATA_HOST: host } = identity.ambient;
  if (keyFile) return signInWithKey(context, keyFile, endpoint);
  const read = (path: string): Promise<string> =>
    readMetadata(context, `http://${host || 'metadata.google.internal'}/computeMetadata/v1/${path}`, {
      'metadata-flavor': 'Google',
    });
  const grant = secretJson(await read('instance/service-accounts/default/token'));
  return [
    { project: await read('project/project-id'), token: grant.text('access_token') },
    Number(grant.text('expires_in')),
  ];
}

interface ServiceAccountKey {
  project: string;
  email: string;
  id: string | undefined;
  key: KeyObject;
}

/** Read for each sign-in, so that a rotated key needs no restart. */
export async function readServiceAccountKey(path: string): Promise<ServiceAccountKey> {
  const file = secretJson(decodeText(await readUserFile(path, 2 ** 20)));
  const wrong = (reason: string): CertwrightError =>
    new CertwrightError('bad_setting', `${path} is not the JSON key of a Google service account: ${reason}`);
  const required = (name: string): string => {
    const value = file.optional(name);
    if (!value) throw wrong(`it has no ${name}`);
    return value;
  };
  if (!file.has()) throw wrong('it is not JSON');
  if (required('type') !== 'service_account') throw wrong('its type is not service_account');
  const [project, email, pem] = [required('project_id'), required('client_email'), required('private_key')];
  try {
    const key = createPrivateKey(pem);
    if (key.asymmetricKeyType === 'rsa') return { project, email, id: file.optional('private_key_id'), key };
  } catch {}
  throw wrong('its private_key is not an RSA key in PEM');
}

/** The JWT bearer grant of RFC 7523. */
async function signInWithKey(
  context: ProviderContext,
  path: string,
  endpoint: string | undefined,
): Promise<[Master, seconds: number]> {
  const { project, email, id, key } = await readServiceAccountKey(path);
  const reply = await send(context, TOKEN_SERVICE, () => {
    const iat = Math.floor(context.clock() / SECOND);
    const claims = {
      iss: email,
      aud: TOKEN_URL,
      scope: 'https://www.googleapis.com/auth/cloud-platform',
      iat,
      exp: iat + 600,
    };
    const signed = [{ alg: 'RS256', typ: 'JWT', kid: id }, claims]
      .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
      .join('.');
    const assertion = `${signed}.${sign('sha256', Buffer.from(signed), key).toString('base64url')}`;
    return {
      method: 'POST',
      url: endpoint ? `${endpoint}/token` : TOKEN_URL,
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
      body: new URLSearchParams({ grant_type: 'urn:ietf:params:oauth:grant-type:jwt-bearer', assertion }).toString(),
      secrets: [assertion],
    };
  });
  const { body } = settle(TOKEN_SERVICE, reply, { credential: `the key of ${MASTER}`, needs: 'to be enabled' });
  return [{ project, token: body.text('access_token') }, Number(body.text('expires_in'))];
}
