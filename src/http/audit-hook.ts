// Puts every request that changed something in the audit trail, so that no route has to remember to.
import { isIP } from 'node:net';
import type { FastifyRequest } from 'fastify';
import { accountName, findAccount, operatorAccount } from '../accounts/accounts.js';
import { type Actor, type AuditEntry, recordEvent } from '../accounts/audit.js';
import { messageOf } from '../core/errors.js';
import { type Answer, auditRuleOf } from './audit-rules.js';
import type { Api, ApiContext } from './context.js';
import { isFromConsole } from './origins.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** A handler sets this where the request and the answer do not name what was acted on. */
    auditSubject: string | null;
    /** An account other than the caller's, whose trail gets the event too. */
    affectedAccount: number | null;
  }
}

function actorOf(request: FastifyRequest): Actor {
  // What a proxy forwards may have a port, or be no address at all.
  const address = request.ip?.replace(/^(?:::ffff:)?([\d.]+)(?::\d+)?$|^\[(.*)\]:\d+$/, '$1$2');
  const via = isFromConsole(request) ? 'console' : 'api';
  return { name: '', via, address: isIP(address) > 0 ? address : undefined };
}

export function keepAuditTrail(api: Api, context: ApiContext): void {
  const { database, clock, reporter } = context;
  const answers = new WeakMap<FastifyRequest, Answer>();
  const actors = new WeakMap<FastifyRequest, Actor>();
  const operationOf = ({ routeOptions }: FastifyRequest): string => routeOptions.schema?.operationId ?? '';

  async function record(request: FastifyRequest, actor: Actor): Promise<void> {
    const rule = auditRuleOf(request.method, operationOf(request));
    const accounts = [request.account, request.affectedAccount].filter((account) => account !== null);
    if (!rule || accounts.length === 0 || rule.when?.(request) === false) return;
    const name = request.account === null ? '' : await accountName(database.queries, request.account);
    const subject = request.auditSubject ?? rule.subject?.(request, answers.get(request) ?? {});
    for (const account of accounts) {
      await recordEvent(
        database,
        { account, actor: { ...actor, name, apiKey: request.apiKey?.id }, action: rule.action, subject },
        clock(),
      );
    }
  }

  api.decorateRequest('auditSubject', null).decorateRequest('affectedAccount', null);
  // Before any hook that waits, since a socket forgets its address when the client hangs up.
  api.addHook('onRequest', async (request) => {
    if (auditRuleOf(request.method, operationOf(request))) actors.set(request, actorOf(request));
  });
  api.addHook('preSerialization', async (request, _reply, payload) => {
    if (actors.has(request)) answers.set(request, payload as Answer);
  });
  api.addHook('onSend', async (request, reply) => {
    const actor = actors.get(request);
    if (!actor || reply.statusCode >= 400) return;
    // The change is made, and the answer may hold a secret that is shown only once.
    await record(request, actor).catch((error) =>
      reporter.warn(
        `the audit trail misses ${operationOf(request)} by account ${request.account}: ${messageOf(error)}`,
      ),
    );
  });
}

/** What was typed may be a password, so a name is kept only if it is an account's. Either way takes as long. */
export async function recordRefusal(
  { database, clock }: ApiContext,
  request: FastifyRequest,
  typed: string,
): Promise<void> {
  const name = typed.trim().toLowerCase();
  const known = name.includes('\0') ? undefined : await findAccount(database.queries, name);
  const administrator = await operatorAccount(database.queries, clock());
  const entry: AuditEntry = {
    account: known ?? administrator,
    actor: actorOf(request),
    action: 'sign_in.refuse',
    subject: known === undefined ? 'a name that is no account' : name,
  };
  await recordEvent(database, entry, clock());
}
