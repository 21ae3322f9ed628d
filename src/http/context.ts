import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox';
import type {
  FastifyBaseLogger,
  FastifyInstance,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from 'fastify';
import type { Settings } from '../app/settings.js';
import type { Reporter } from '../core/reporter.js';
import type { Clock } from '../core/time.js';
import type { Database } from '../db/database.js';

export interface ApiContext {
  database: Database;
  clock: Clock;
  reporter: Reporter;
  settings: Settings;
}

export type Api = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  TypeBoxTypeProvider
>;
