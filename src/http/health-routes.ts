// What needs attention, and how the reading of the logs is going.
import type { FastifyRequest } from 'fastify';
import { accountName, OPERATOR } from '../accounts/accounts.js';
import { listLogHealth, presentActivity } from '../app/log-health.js';
import { readOverview } from '../app/overview.js';
import { accountOf } from './access.js';
import type { Api, ApiContext } from './context.js';
import { Activity, ActivityQuery, Log, Overview } from './health-schemas.js';
import { FAILURES, listOf } from './shapes.js';

export function addHealthRoutes(api: Api, context: ApiContext): void {
  const { database, clock } = context;
  const isOperator = async (request: FastifyRequest): Promise<boolean> =>
    (await accountName(database.queries, accountOf(request))) === OPERATOR;
  api.addSchema(Log);

  const overview = {
    operationId: 'getOverview',
    summary: 'Show what needs attention now',
    response: { 200: Overview, ...FAILURES },
  };
  api.get('/v1/overview', { schema: overview }, async (request) =>
    readOverview(context, { account: accountOf(request), isOperator: await isOperator(request) }, clock()),
  );

  const logs = {
    operationId: 'listLogs',
    summary: "List each log's position, lag, rate and last error",
    response: { 200: listOf('Log', 'Every log that is or was followed, by name, in one page.'), ...FAILURES },
  };
  api.get('/v1/logs', { schema: logs }, async (request) =>
    listLogHealth(database.queries, clock(), await isOperator(request)),
  );

  const activity = {
    operationId: 'getLogActivity',
    summary: 'Show the rate and the lag over time',
    querystring: ActivityQuery,
    response: { 200: Activity, ...FAILURES },
  };
  api.get('/v1/logs/activity', { schema: activity }, ({ query }) =>
    presentActivity(database.queries, query.span ?? 'hour', query.log_id, clock()),
  );
}
