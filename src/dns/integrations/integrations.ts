// What an account can do with its integrations, through the API or the command line.
import { CertwrightError, httpStatusOf } from '../../core/errors.js';
import { formatTime } from '../../core/time.js';
import { lockAccounts } from '../../notify/locks.js';
import type { DnsProvider, FieldValues, ProviderField } from '../provider.js';
import { type Connector, isIntegrationFailure } from './connector.js';
import { pickValues, readFields, requireAvailable } from './fields.js';
import { beginOAuth, finishOAuth, type OAuthStart } from './oauth.js';
import { releasePublications } from './publications.js';
import * as store from './store.js';

export interface Caller {
  account: number;
  /** Whoever runs the command line. No API key is, not even the operator's own. */
  isOperator: boolean;
}

export interface IntegrationRequest {
  provider: string;
  fields: FieldValues;
  /** The address at which the browser landed after `beginOAuth`. It takes the place of the field `token`. */
  oauthRedirect?: string;
}

export interface IntegrationJson {
  id: string;
  provider: string;
  fields: FieldValues;
  oauth: boolean;
  zones: string[];
  created_at: string;
  last_worked_at: string;
  last_error: string | null;
}

export interface ProviderJson {
  name: string;
  title: string;
  fields: { name: string; description: string; secret: boolean; required: boolean }[];
  oauth: boolean;
  identity: boolean;
  operator_only: boolean;
  unavailable: string | null;
}

export const providerJson = (provider: DnsProvider): ProviderJson => ({
  name: provider.name,
  title: provider.title,
  fields: provider.fields.map(({ name, description, secret = false, optional }) => {
    return { name, description, secret, required: !optional };
  }),
  oauth: provider.oauth !== undefined,
  identity: provider.identity !== undefined,
  operator_only: provider.operatorOnly === true,
  unavailable: provider.unavailable ?? null,
});

export const fieldsToGive = ({ fields }: DnsProvider, byOAuth: boolean): readonly ProviderField[] =>
  fields.filter(({ name }) => !byOAuth || name !== 'token');

export class Integrations {
  private readonly connector: Connector;
  private readonly caller: Caller;

  constructor(connector: Connector, caller: Caller) {
    this.connector = connector;
    this.caller = caller;
  }

  /** A provider that the caller may add an integration for. */
  async usableProvider(name: string): Promise<DnsProvider> {
    const provider = await this.connector.provider(name);
    this.requirePermission(provider, 'add');
    requireAvailable(provider);
    return provider;
  }

  async identity(name: string, signal: AbortSignal): Promise<Record<string, string>> {
    const provider = await this.usableProvider(name);
    return this.connector.identity(this.caller.account, provider, signal).catch(failCheck);
  }

  async beginOAuth(name: string): Promise<OAuthStart> {
    const provider = await this.usableProvider(name);
    await store.requireRoom(this.connector.context.database.queries, this.caller.account);
    return beginOAuth(this.connector.oauth, this.caller.account, provider);
  }

  /** Nothing is stored unless the access works. */
  async add(request: IntegrationRequest, signal: AbortSignal): Promise<IntegrationJson> {
    const { connector } = this;
    const { database, secrets, clock } = connector.context;
    const { account } = this.caller;
    const { oauthRedirect } = request;
    const byOAuth = oauthRedirect !== undefined;
    const provider = await this.usableProvider(request.provider);
    const given = readFields(provider.title, fieldsToGive(provider, byOAuth), request.fields);
    await store.requireRoom(database.queries, account);
    const granted = byOAuth
      ? await finishOAuth(connector.oauth, account, provider, oauthRedirect).catch(failCheck)
      : undefined;
    const values = { ...given, ...granted?.values };
    const zones = await connector
      .withValues(account, provider, values, signal, (client) => client.checkAccess())
      .catch(failCheck);
    const credentials = { ...granted, values: pickValues(provider, values, true) };
    const checked = {
      provider: provider.name,
      fields: pickValues(provider, values, false),
      credentials,
      byOAuth,
      zones,
    };
    return this.json(await store.insertIntegration(database, secrets, account, checked, clock()));
  }

  async list(): Promise<IntegrationJson[]> {
    const rows = await store.listIntegrations(this.connector.context.database.queries, this.caller.account);
    return Promise.all(rows.map((row) => this.json(row)));
  }

  async get(id: number): Promise<IntegrationJson> {
    return this.json(await store.findIntegration(this.connector.context.database.queries, this.caller.account, id));
  }

  /** Checks the access again. The outcome is the result's `last_error`. */
  async test(id: number, signal: AbortSignal): Promise<IntegrationJson> {
    const { database, clock } = this.connector.context;
    const integration = await store.findIntegration(database.queries, this.caller.account, id);
    try {
      const zones = await this.connector.withClient(integration, signal, (client) => client.checkAccess());
      await store.noteSuccess(database.queries, id, clock(), zones);
    } catch (error) {
      if (signal.aborted || !isIntegrationFailure(error)) throw error;
      await store.noteFailure(database.queries, id, error.message);
    }
    return this.get(id);
  }

  /** Resolves to how many TXT values are left to clean up. The credentials go with the last of them. */
  async remove(id: number): Promise<number> {
    const { database, clock } = this.connector.context;
    const { account } = this.caller;
    this.requirePermission(await this.connector.provider((await this.get(id)).provider), 'remove');
    return database.transaction(async (transaction) => {
      await lockAccounts(database, transaction, [account]);
      await store.findIntegration(transaction, account, id);
      await transaction.updateTable('dns_integrations').set({ removed_at: clock() }).where('id', '=', id).execute();
      const left = await releasePublications(transaction, { integration: id }, clock());
      await store.dropSpentCredentials(transaction, id);
      return left;
    });
  }

  private requirePermission({ name, operatorOnly }: DnsProvider, verb: string): void {
    if (!operatorOnly || this.caller.isOperator) return;
    const message = `only the operator can ${verb} an integration with ${name}, with \`certwright dns ${verb}\``;
    throw new CertwrightError('operator_only', message);
  }

  private async json(row: store.Integration): Promise<IntegrationJson> {
    const { operatorOnly } = await this.connector.provider(row.provider);
    return {
      id: String(row.id),
      provider: row.provider,
      fields: operatorOnly && !this.caller.isOperator ? {} : JSON.parse(row.fields),
      oauth: row.by_oauth === 1,
      zones: JSON.parse(row.zones),
      created_at: formatTime(row.created_at),
      last_worked_at: formatTime(row.last_worked_at),
      last_error: row.last_error,
    };
  }
}

/** The API hides the cause of a failure that is the server's own. That of a provider's is the caller's to see. */
function failCheck(error: unknown): never {
  if (!(error instanceof CertwrightError) || ![502, 504].includes(httpStatusOf(error.code))) throw error;
  throw new CertwrightError('dns_check_failed', `the access could not be checked: ${error.message}`);
}
