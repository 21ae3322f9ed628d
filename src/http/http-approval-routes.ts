// Where users' web servers send a CA's requests for challenges.
import { Type } from 'typebox';
import { CertwrightError } from '../core/errors.js';
import { httpAnswer } from '../dns/challenges.js';
import type { Api, ApiContext } from './context.js';

const Params = Type.Object({
  label: Type.String({ description: "The account's label, as in `http_approval.options`." }),
  token: Type.String({ description: "The CA's token." }),
});

export function addHttpApprovalRoutes(api: Api, { database, clock }: ApiContext): void {
  // A proxy may keep the path, or replace its prefix.
  for (const path of ['.well-known/acme-challenge/:token', ':token']) {
    const schema = {
      operationId: 'answerHttpChallenge',
      summary: "Answer a CA's HTTP challenge for an account",
      hide: path === ':token',
      security: [],
      params: Params,
      response: {
        200: { description: 'The key authorization.', content: { 'text/plain': { schema: Type.String() } } },
        404: Type.Unsafe({ $ref: 'Error#' }),
      },
    };
    api.get(`/http-approval/:label/${path}`, { config: { access: 'public' }, schema }, async ({ params }, reply) => {
      const answer = await httpAnswer(database.queries, params.label, params.token, clock());
      if (answer === undefined) throw new CertwrightError('not_found', 'there is no such challenge at this address');
      return reply.type('text/plain').send(answer);
    });
  }
}
