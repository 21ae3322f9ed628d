// A certificate's instances: listing, importing, waiting for one, and downloading the current one.
import type { FastifyReply } from 'fastify';
import { Type } from 'typebox';
import type { Certificates } from '../../certs/certificates.js';
import type { InstanceJson } from '../../certs/shapes.js';
import { CertwrightError } from '../../core/errors.js';
import { printable, quote } from '../../core/text.js';
import { pause, SECOND } from '../../core/time.js';
import { parseSha256 } from '../../issuances/hashes.js';
import { accountOf } from '../access.js';
import type { Api } from '../context.js';
import { isId, listOf, named, words } from '../shapes.js';
import { expandOf } from './arguments.js';
import { HeldRequests } from './held-requests.js';
import { CnParameter, ExpandQuery, expand, limit, route } from './route.js';
import { dataOf } from './schemas.js';

/** The `sslmate` client gives up if a connection is dropped, and many proxies drop one after 30 seconds. */
const LONGEST_POLL = 25 * SECOND;
export const POLL_LIMITS = { perAccount: 50, inAll: 500 };

const INSTANCE = named('CertInstance', 'The instance.');
const NOTHING = new Set<string>();

export const CrtBody = Type.Object({ crt: words('The certificate in PEM, which its chain may follow.') });

export function addInstanceRoutes(api: Api, certs: Certificates): void {
  const before = Type.Optional(Type.Integer({ minimum: 0, maximum: 1e15, description: 'Only those below this id.' }));
  api.get(
    '/certs/:cn/instances',
    route(
      {
        operationId: 'listInstances',
        summary: "List a certificate's instances",
        params: CnParameter,
        querystring: Type.Object({ expand, before, limit }),
      },
      dataOf(listOf('CertInstance', 'Newest first.')),
    ),
    async (request) => {
      const { before, limit } = request.query;
      return {
        data: await certs.instances(accountOf(request), request.params.cn, expandOf(request), { before, limit }),
      };
    },
  );

  api.post(
    '/certs/:cn/instances',
    route(
      {
        operationId: 'importInstance',
        summary: 'Import a certificate that was obtained elsewhere',
        params: CnParameter,
        querystring: ExpandQuery,
        body: CrtBody,
      },
      INSTANCE,
    ),
    async (request) => certs.import(accountOf(request), request.params.cn, request.body.crt, expandOf(request)),
  );

  addPollRoute(api, certs);
  addDownloadRoute(api, certs);
}

function addPollRoute(api: Api, certs: Certificates): void {
  const polls = new HeldRequests(api, POLL_LIMITS);
  const schema = {
    operationId: 'getInstance',
    summary: 'Show an instance, or wait for it',
    description:
      'With `poll`, only an active instance is a 200. A pending one is 412 `not_ready`, a failed one 409 `order_failed`, and any other 409 `not_active`.',
    params: Type.Object({ ...CnParameter.properties, id: words('The id, or `pubkey_hash:` and the hash in hex.') }),
    querystring: Type.Object({
      expand,
      poll: Type.Optional(Type.Number({ minimum: 0, description: 'Seconds to wait while it is pending, up to 25.' })),
    }),
  };
  api.get('/certs/:cn/instances/:id', route(schema, INSTANCE), async (request, reply) => {
    const choice = choiceIn(request.params.id);
    const read = (fields: Set<string>): Promise<InstanceJson> =>
      certs.instance(accountOf(request), request.params.cn, choice, fields);
    const { poll } = request.query;
    if (poll === undefined) return read(expandOf(request));

    const deadline = performance.now() + Math.min(poll * SECOND, LONGEST_POLL);
    // The order runs in another thread or on another machine, so only the database can tell.
    const wasHeld = await polls.hold(reply, async (signal) => {
      for (let wait = 50; !signal.aborted && performance.now() < deadline; wait = Math.min(wait * 1.3, SECOND)) {
        if ((await read(NOTHING)).state !== 'pending') break;
        await pause(Math.max(0, Math.min(wait, deadline - performance.now())), signal);
      }
      return true;
    });
    return requireActive(await read(expandOf(request)), reply, wasHeld ? 1 : 5);
  });
}

function choiceIn(text: string): { id: number } | { pubkeyHash: string } {
  if (isId(text)) return { id: Number(text) };
  const hash = text.startsWith('pubkey_hash:') && parseSha256(text.slice('pubkey_hash:'.length));
  if (hash) return { pubkeyHash: hash.toString('hex') };
  const message = `an instance is named by its id, or by "pubkey_hash:" and 64 hex digits, not by ${quote(text)}`;
  throw new CertwrightError('bad_parameter', message, { field: 'id' });
}

/** The `sslmate` client installs whatever a poll answers with 200, and swaps in a new key for it. */
function requireActive(instance: InstanceJson, reply: FastifyReply, retryAfter: number): InstanceJson {
  const { state, order, failure } = instance;
  if (state === 'active') return instance;
  if (state === 'pending') {
    reply.header('retry-after', retryAfter);
    throw new CertwrightError('not_ready', forTerminal('The certificate is not issued yet.', order?.problem));
  }
  if (!failure) throw new CertwrightError('not_active', `the certificate is ${state}; buy another`);
  throw new CertwrightError('order_failed', forTerminal('The order failed.', failure.message, failure.next_step));
}

/** The client prints a message as it comes, and this one may quote a CA or a DNS record. */
const forTerminal = (...parts: (string | null | undefined)[]): string =>
  parts.flatMap((part) => part?.split('\n').map(printable) ?? []).join('\n');

function addDownloadRoute(api: Api, certs: Certificates): void {
  const type = 'application/pem-certificate-chain';
  const schema = {
    operationId: 'downloadCert',
    summary: 'Download the current certificate and its chain',
    description: 'This is the URL in `current_download`. With no current instance, the answer is an empty 202.',
    params: Type.Object({ token: Type.String() }),
  };
  const answer = Type.Unsafe({ description: 'PEM.', content: { [type]: { schema: Type.String() } } });
  api.get('/downloads/:token', route(schema, answer, 'public'), async (request, reply) => {
    const pem = await certs.download(request.params.token);
    return reply
      .code(pem ? 200 : 202)
      .type(type)
      .send(pem);
  });
}
