// Signing in and out, and the first run.
import type { FastifyReply, FastifyRequest } from 'fastify';
import { accountWithId, OPERATOR, operatorAccount } from '../accounts/accounts.js';
import { completeFirstRun, isFirstRun } from '../accounts/first-run.js';
import { stampOf, storedPassword } from '../accounts/passwords.js';
import { endSession, startSession } from '../accounts/sessions.js';
import { CertwrightError } from '../core/errors.js';
import { type CheckPassword, requireConsole, type SignedIn } from './access.js';
import type { Api, ApiContext } from './context.js';
import { isFromThisMachine } from './origins.js';
import { sessionSecretOf, setSessionCookie } from './session-cookie.js';
import { FirstRunBody, Session, type SessionJson, SignInBody } from './session-schemas.js';
import { FAILURES, NO_CONTENT, named } from './shapes.js';

const NEEDS_HEADER = 'It needs the header `Certwright-Console: 1`.';

/** Replaces the session that the browser had, so that a planted cookie never becomes a signed-in one. */
export async function signBrowserIn(
  { database: { queries }, clock }: ApiContext,
  reply: FastifyReply,
  { account, stamp }: SignedIn,
): Promise<void> {
  const earlier = sessionSecretOf(reply.request);
  if (earlier) await endSession(queries, earlier);
  setSessionCookie(reply, await startSession(queries, account, stamp, clock()));
  reply.request.account = account;
  reply.request.hasSession = true;
}

export function addSessionRoutes(api: Api, context: ApiContext, checkPassword: CheckPassword): void {
  const { database, clock, settings } = context;
  const { queries } = database;
  const response = { 200: named('Session', 'Who is signed in.'), ...FAILURES };
  // Another site must not sign the browser in to an account of its choosing, either.
  const forConsole = {
    config: { access: 'public' },
    onRequest: async (request: FastifyRequest) => requireConsole(request, settings),
  } as const;
  api.addSchema(Session);

  const isOpen = (request: FastifyRequest): boolean => settings.sandbox && isFromThisMachine(request, settings);

  async function present(request: FastifyRequest): Promise<SessionJson> {
    const found = request.account === null ? undefined : await accountWithId(queries, request.account);
    return {
      account: found ? { id: String(found.id), name: found.name, administrator: found.name === OPERATOR } : null,
      sandbox: settings.sandbox,
      sign_in: isOpen(request) ? 'open' : (await isFirstRun(queries)) ? 'first_run' : 'password',
    };
  }

  async function enterSandbox(): Promise<SignedIn> {
    const account = await operatorAccount(queries, clock());
    return { account, stamp: stampOf(await storedPassword(queries, account)) };
  }

  api.get(
    '/v1/session',
    {
      config: { access: 'optional' },
      schema: { operationId: 'getSession', summary: 'Show whose session or key this is', response },
    },
    present,
  );

  api.post(
    '/v1/session',
    {
      ...forConsole,
      schema: {
        operationId: 'signIn',
        summary: 'Sign a browser in',
        description: `Sets the session cookie. ${NEEDS_HEADER} Scripts use an API key instead.`,
        security: [],
        body: SignInBody,
        response,
      },
    },
    async (request, reply) => {
      const { name, password } = request.body;
      const wantsSandbox = name === undefined && password === undefined && isOpen(request);
      if (!wantsSandbox && !(name && password)) {
        const field = name ? 'password' : 'name';
        throw new CertwrightError('missing_parameter', `the field "${field}" is required`, { field });
      }
      await signBrowserIn(
        context,
        reply,
        await (name && password ? checkPassword(name, password, reply) : enterSandbox()),
      );
      return present(request);
    },
  );

  api.delete(
    '/v1/session',
    {
      ...forConsole,
      config: { access: 'optional' },
      schema: {
        operationId: 'signOut',
        summary: 'Sign out',
        description: NEEDS_HEADER,
        security: [],
        response: NO_CONTENT,
      },
    },
    async (request, reply) => {
      const secret = sessionSecretOf(request);
      if (secret) await endSession(queries, secret);
      setSessionCookie(reply);
      return reply.code(204).send(null);
    },
  );

  api.post(
    '/v1/first-run',
    {
      ...forConsole,
      schema: {
        operationId: 'completeFirstRun',
        summary: "Choose the administrator's first password, and sign in",
        description: NEEDS_HEADER,
        security: [],
        body: FirstRunBody,
        response,
      },
    },
    async (request, reply) => {
      const { token, password } = request.body;
      await signBrowserIn(context, reply, await completeFirstRun(database, token, password, clock()));
      return present(request);
    },
  );
}
