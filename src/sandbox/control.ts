// Lets another process use a running sandbox's desk. Any web page can send requests to loopback, so each must carry
// a token that only the owner of the state folder can read.
import { randomBytes, timingSafeEqual } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { createDurably, readIfPresent } from '../core/durable-file.js';
import { CertwrightError, type ErrorCode, httpStatusOf } from '../core/errors.js';
import { SECOND } from '../core/time.js';
import { HttpClient } from '../net/http-client.js';
import { sha256 } from '../pki/hash.js';
import { type Answer, jsonAnswer, notFound, textAnswer } from './answer.js';
import type { CaDesk } from './ca-desk.js';
import type { Interceptor } from './loopback-server.js';
import { savedPort } from './sandbox-port.js';

const PREFIX = 'control/';
const tokenPath = (directory: string): string => join(directory, 'token');

/** Makes a new token, so that one sent to whatever held the port in the meantime is worthless. */
export async function offerControl(directory: string, desk: CaDesk): Promise<Interceptor> {
  const token = randomBytes(32).toString('hex');
  await rm(tokenPath(directory), { force: true });
  await createDurably(tokenPath(directory), `${token}\n`);
  const expected = sha256(`Bearer ${token}`);
  return async ({ request, log, path, body }) => {
    if (log || !path.startsWith(PREFIX)) return undefined;
    if (!timingSafeEqual(sha256(request.headers.authorization ?? ''), expected)) {
      return textAnswer(401, "this needs the token in the sandbox's state folder\n");
    }
    const action = path.slice(PREFIX.length);
    if (action === 'ready') return jsonAnswer({});
    if (request.method !== 'POST' || (action !== 'issue' && action !== 'revoke')) return notFound();
    return desk[action](JSON.parse(body.toString())).then(jsonAnswer, refusal);
  };
}

function refusal(error: unknown): Answer {
  if (!(error instanceof CertwrightError)) throw error;
  return { ...jsonAnswer({ code: error.code, message: error.message }), status: httpStatusOf(error.code) };
}

/** The desk of the sandbox that is running on a folder, if one is and it is ready. */
export async function remoteDesk(directory: string): Promise<CaDesk | undefined> {
  const port = await savedPort(directory);
  const token = (await readIfPresent(tokenPath(directory)))?.toString().trim();
  if (port === undefined || token === undefined) return undefined;

  async function call<Result>(action: string, request?: object): Promise<Result> {
    const http = new HttpClient({ loopbackOnly: true });
    const { status, headers, body } = await http
      .request(`http://127.0.0.1:${port}/${PREFIX}${action}`, {
        method: request ? 'POST' : 'GET',
        headers: { authorization: `Bearer ${token}` },
        body: request && JSON.stringify(request),
        trusted: true,
        maxRedirects: 0,
        timeoutMs: (request ? 60 : 5) * SECOND,
      })
      .finally(() => http.close());
    if (headers['content-type'] !== 'application/json') {
      throw new CertwrightError('sandbox_unavailable', `the sandbox answered ${status}: ${body.toString().trim()}`);
    }
    const answer = JSON.parse(body.toString());
    if (status !== 200) throw new CertwrightError(answer.code as ErrorCode, answer.message);
    return answer;
  }

  // Asking this first means that a request to issue is never sent twice.
  return call('ready').then(
    (): CaDesk => ({ issue: (request) => call('issue', request), revoke: (request) => call('revoke', request) }),
    () => undefined,
  );
}
