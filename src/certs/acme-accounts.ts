// Each account has an ACME account of its own at each CA, because a CA reuses authorizations within one.
import { deleteSecret, type SecretStore, type SecretUse } from '../accounts/secrets.js';
import type { AcmeAccount } from '../acme/account.js';
import { AcmeClient } from '../acme/client.js';
import { generateAccountKey } from '../acme/jws.js';
import { unmet } from '../acme/problem.js';
import { RecentMap } from '../core/recent.js';
import type { Reporter } from '../core/reporter.js';
import { printable } from '../core/text.js';
import { type Clock, DAY } from '../core/time.js';
import type { Database, Queries, Tables } from '../db/database.js';
import type { NetworkOptions } from '../net/options.js';
import { lockAccounts } from '../notify/locks.js';
import { encodePem } from '../pki/pem.js';
import { type Ca, howToAcceptTerms } from './ca-config.js';

export interface AcmeAccountOptions {
  database: Database;
  clock: Clock;
  reporter: Reporter;
  secrets: SecretStore;
  network: NetworkOptions;
  /** The operator's e-mail addresses, which CAs may write to. */
  contacts: readonly string[];
}

type Row = Tables['acme_accounts'];

const secretUse = (account: number): SecretUse => ({ account, purpose: 'acme account' });

export class AcmeAccounts {
  private readonly options: AcmeAccountOptions;
  private readonly clients = new Map<string, AcmeClient>();
  /** Loading a key costs more than signing with it. */
  private readonly loaded = new RecentMap<string, AcmeAccount>(1000);
  private readonly replacedAt = new RecentMap<string, number>(1000);
  private readonly replacing = new Map<string, Promise<boolean>>();

  constructor(options: AcmeAccountOptions) {
    this.options = options;
  }

  /** For what needs no account. */
  client({ name, directory, tlsRoots }: Ca): AcmeClient {
    const { network, clock } = this.options;
    const id = `${name} ${directory}`;
    const known = this.clients.get(id);
    if (known) return known;
    const extraRoots = [...(network.extraRoots ?? []), ...tlsRoots.map(({ der }) => encodePem('CERTIFICATE', der))];
    const client = new AcmeClient({ directoryUrl: directory, network: { ...network, extraRoots }, clock });
    this.clients.set(id, client);
    return client;
  }

  /** Registers it if need be. */
  async open(account: number, ca: Ca, signal: AbortSignal): Promise<AcmeAccount> {
    const { database, secrets } = this.options;
    const row = (await findRow(database.queries, account, ca)) ?? (await this.addRow(account, ca));
    const idOf = (url: string | null): string => `${row.secret} ${ca.name} ${url}`;
    const known = this.loaded.get(idOf(row.url));
    if (known) return known;
    const key = await secrets.get(database.queries, secretUse(account), row.secret);
    const url = row.url ?? (await this.register(ca, key, signal));
    if (row.url === null) await this.saveUrl(row, url);
    const opened = this.client(ca).account({ key, url });
    this.loaded.set(idOf(url), opened);
    return opened;
  }

  /** For when the CA no longer knows the account. Its key is registered anew at the next use. */
  async forget(account: number, ca: Ca): Promise<void> {
    const row = await findRow(this.options.database.queries, account, ca);
    if (row) await this.saveUrl(row, null);
  }

  /** For after an `unauthorized`. Resolves to whether the account has been replaced since `since`, now or already. */
  async replaceIfDeactivated(account: number, ca: Ca, since: number, signal: AbortSignal): Promise<boolean> {
    const id = `${account} ${ca.directory}`;
    const last = this.replacedAt.get(id) ?? -Infinity;
    if (last >= since) return true;
    // A CA that closes each new account must not draw a stream of them.
    if (this.options.clock() - last < DAY) return false;
    const replacing = this.replacing.get(id) ?? this.replace(account, ca, signal);
    this.replacing.set(id, replacing);
    const isReplaced = await replacing.finally(() => this.replacing.delete(id));
    if (isReplaced) this.replacedAt.set(id, this.options.clock());
    return isReplaced;
  }

  async close(): Promise<void> {
    await Promise.all([...this.clients.values()].map((client) => client.close()));
  }

  /**
   * The key of a deactivated account can never be used again, but is kept until the CA has taken a new one. An account
   * that the CA revoked is banned, which is not worked around.
   */
  private async replace(account: number, ca: Ca, signal: AbortSignal): Promise<boolean> {
    const { database, secrets, reporter } = this.options;
    const old = await findRow(database.queries, account, ca);
    if (!old?.url || (await (await this.open(account, ca, signal)).status(signal)) !== 'deactivated') return false;
    const key = generateAccountKey();
    const url = await this.register(ca, key, signal);
    await database.transaction(async (transaction) => {
      await lockAccounts(database, transaction, [account]);
      // Another server has been quicker.
      if ((await findRow(transaction, account, ca))?.secret !== old.secret) return;
      const secret = await secrets.put(transaction, secretUse(account), key);
      await transaction.updateTable('acme_accounts').set({ secret, url }).where('secret', '=', old.secret).execute();
      await deleteSecret(transaction, old.secret);
    });
    reporter.warn(`${ca.name} has deactivated the ACME account of account ${account}, so a new one was made`);
    return true;
  }

  private addRow(account: number, ca: Ca): Promise<Row> {
    const { database, secrets } = this.options;
    return database.transaction(async (transaction) => {
      await lockAccounts(database, transaction, [account]);
      const theirs = await findRow(transaction, account, ca);
      if (theirs) return theirs;
      const secret = await secrets.put(transaction, secretUse(account), generateAccountKey());
      const row = { account, directory: ca.directory, secret, url: null };
      await transaction.insertInto('acme_accounts').values(row).execute();
      return row;
    });
  }

  private async register(ca: Ca, key: string, signal: AbortSignal): Promise<string> {
    const client = this.client(ca);
    const { termsAccepted, binding } = ca;
    const { termsOfService } = await client.directory(signal);
    if (termsOfService && !termsAccepted) {
      throw unmet('userActionRequired', howToAcceptTerms(ca, printable(termsOfService)));
    }
    const { contacts } = this.options;
    return client.register({ key, termsAccepted, contacts, externalAccount: binding }, signal);
  }

  /** By its key, which may have been replaced meanwhile. */
  private async saveUrl({ account, secret }: Row, url: string | null): Promise<void> {
    const rows = this.options.database.queries.updateTable('acme_accounts').set({ url });
    await rows.where('account', '=', account).where('secret', '=', secret).execute();
  }
}

function findRow(queries: Queries, account: number, { directory }: Ca): Promise<Row | undefined> {
  const rows = queries.selectFrom('acme_accounts').selectAll().where('account', '=', account);
  return rows.where('directory', '=', directory).executeTakeFirst();
}
