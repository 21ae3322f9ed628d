// The one way to a provider's client. It opens the credentials, keeps them fresh, and keeps them out of every error.
import type { SecretStore } from '../../accounts/secrets.js';
import { CertwrightError, hasCode, messageOf } from '../../core/errors.js';
import type { Reporter } from '../../core/reporter.js';
import type { Task } from '../../core/tasks.js';
import { printable } from '../../core/text.js';
import { type Clock, pause } from '../../core/time.js';
import type { Database } from '../../db/database.js';
import type { HttpClient } from '../../net/http-client.js';
import type { DnsProvider, FieldValues, ProviderClient, ProviderContext, Zone } from '../provider.js';
import { blankOut, pickValues, providerNamed, requireAvailable } from './fields.js';
import { Locks } from './locks.js';
import { type OAuthContext, refreshOAuth } from './oauth.js';
import { accountTag, type Credentials, type Integration, readCredentials, replaceCredentials } from './store.js';

export interface IntegrationContext {
  database: Database;
  secrets: SecretStore;
  http: HttpClient;
  clock: Clock;
  reporter: Reporter;
  /** Loads the providers on first use, since most servers never need them. */
  providers(): Promise<readonly DnsProvider[]>;
  /** Where OAuth sends the browser back to. The port may be known only once the server listens. */
  redirectUri(): string;
  /** Returns early if `signal` aborts. Tests step the clock with it. */
  pause?: typeof pause;
}

type ClientWork<T> = (client: ProviderClient) => Promise<T>;

const MAX_MESSAGE = 1000;

/** Whether it is worth noting on an integration. A database that is away is not the integration's fault. */
export const isIntegrationFailure = (error: unknown): error is CertwrightError =>
  error instanceof CertwrightError && error.code !== 'database_unavailable';

export class Connector {
  readonly context: IntegrationContext;
  readonly oauth: OAuthContext;
  private readonly locks: Locks;

  constructor(context: IntegrationContext) {
    this.context = context;
    this.oauth = { ...context, queries: context.database.queries };
    this.locks = new Locks(context.database.queries);
  }

  async provider(name: string): Promise<DnsProvider> {
    return providerNamed(await this.context.providers(), name);
  }

  async sleep(duration: number, signal: AbortSignal): Promise<void> {
    await (this.context.pause ?? pause)(duration, signal);
    signal.throwIfAborted();
  }

  private async providerContext(account: number, signal: AbortSignal): Promise<ProviderContext> {
    const { database, http, clock } = this.context;
    const sleep = (duration: number): Promise<void> => this.sleep(duration, signal);
    return { http, clock, signal, sleep, accountTag: await accountTag(database.queries, account) };
  }

  async withValues<T>(
    account: number,
    provider: DnsProvider,
    values: FieldValues,
    signal: AbortSignal,
    work: ClientWork<T>,
  ): Promise<T> {
    requireAvailable(provider);
    const context = await this.providerContext(account, signal);
    try {
      return await work(provider.connect(values, context));
    } catch (error) {
      signal.throwIfAborted();
      throw this.fitToShow(error, provider, values);
    }
  }

  async identity(account: number, provider: DnsProvider, signal: AbortSignal): Promise<Record<string, string>> {
    const context = await this.providerContext(account, signal);
    try {
      return (await provider.identity?.(context)) ?? {};
    } catch (error) {
      signal.throwIfAborted();
      throw this.fitToShow(error, provider, {});
    }
  }

  async withClient<T>(integration: Integration, signal: AbortSignal, work: ClientWork<T>): Promise<T> {
    const provider = await this.provider(integration.provider);
    const { values } = await this.freshCredentials(integration, provider, signal);
    return this.withValues(
      integration.account,
      provider,
      { ...JSON.parse(integration.fields), ...values },
      signal,
      work,
    );
  }

  /**
   * Some providers replace whole record sets, so one writer at a time may touch a zone, whatever its account.
   * The lock is named by the provider's own id, so an account cannot hold up a zone to which it has no access.
   */
  withZone<T>({ provider }: Integration, zone: Zone, signal: AbortSignal, work: Task<T>): Promise<T> {
    return this.locks.hold(`zone ${provider} ${zone.name} ${zone.id}`, signal, work);
  }

  /** A new error, since the old one's cause and stack may hold a request. */
  private fitToShow(error: unknown, provider: DnsProvider, values: FieldValues): CertwrightError {
    if (hasCode(error, 'bad_setting', 'unreadable_file')) {
      // Where the server's own credentials lie is for the operator alone.
      const fault = `the server cannot read its own credentials for ${provider.title}`;
      this.context.reporter.warn(`${fault}: ${error.message}`);
      return new CertwrightError('dns_provider_unavailable', `${fault}; its log has the cause`);
    }
    const message = blankOut(messageOf(error), Object.values(pickValues(provider, values, true)));
    const { code, field } = error instanceof CertwrightError ? error : new CertwrightError('dns_provider_failed', '');
    return new CertwrightError(code, printable(message.slice(0, MAX_MESSAGE)), { field });
  }

  private async freshCredentials(
    integration: Integration,
    provider: DnsProvider,
    signal: AbortSignal,
  ): Promise<Credentials> {
    const { database, secrets, clock } = this.context;
    const stored = await this.storedCredentials(integration);
    if (!stored.refresh || stored.refresh.at > clock()) return stored;
    // A refresh token works once, so two processes must not both spend it.
    return this.locks.hold(`token ${integration.id}`, signal, async () => {
      const current = await this.storedCredentials(integration);
      if (!current.refresh || current.refresh.at > clock()) return current;
      const fresh = await refreshOAuth(this.oauth, provider, current.refresh.token);
      const credentials = { ...fresh, values: { ...current.values, ...fresh.values } };
      await replaceCredentials(database, secrets, integration, credentials);
      return credentials;
    });
  }

  private async storedCredentials({ id }: Integration): Promise<Credentials> {
    const { database, secrets, reporter } = this.context;
    try {
      return await readCredentials(database.queries, secrets, id);
    } catch (error) {
      if (!hasCode(error, 'secret_key_unusable')) throw error;
      // Where the key file lies is for the operator alone.
      reporter.warn(`cannot open the credentials of DNS integration ${id}: ${error.message}`);
      throw new CertwrightError(error.code, 'the server cannot open the stored credentials; its log has the cause');
    }
  }
}
