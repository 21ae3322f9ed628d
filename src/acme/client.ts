// An ACME client (RFC 8555). No call waits or polls, and none keeps anything that a restart would lose, so a durable
// job can resume from the URLs that it stored. Each fails with an AcmeError, or with the reason of its signal.
import { printable } from '../core/text.js';
import type { Certificate } from '../pki/certificate.js';
import { AcmeAccount, locationOf } from './account.js';
import { Fields } from './fields.js';
import { AccountKey, type ExternalAccount } from './jws.js';
import { AcmeError, isProblem, unmet } from './problem.js';
import { type RenewalInfo, readRenewalInfo, renewalIdOf } from './renewal-info.js';
import type { Directory } from './resources.js';
import { type AcmeOptions, type Reply, Transport } from './transport.js';

export interface Registration {
  /** From `generateAccountKey`. */
  key: string;
  /** Whether the operator has accepted the CA's terms. */
  termsAccepted: boolean;
  /** E-mail addresses. */
  contacts?: readonly string[];
  externalAccount?: ExternalAccount | undefined;
}

/** One CA. Keep it and share it among accounts: it holds connections, nonces and the directory. */
export class AcmeClient {
  private readonly transport: Transport;

  /** Throws `bad_setting` for an address that will not do. It sends nothing. */
  constructor(options: AcmeOptions) {
    this.transport = new Transport(options);
  }

  directory(signal?: AbortSignal): Promise<Directory> {
    return this.transport.directory(signal);
  }

  /** Returns the account's URL. For a key that is registered already it changes nothing, so it is safe to repeat. */
  async register(registration: Registration, signal?: AbortSignal): Promise<string> {
    const { termsAccepted, contacts = [], externalAccount } = registration;
    const { newAccount, termsOfService, externalAccountRequired } = await this.directory(signal);
    const { name } = this.transport;
    if (termsOfService && !termsAccepted) {
      throw unmet('userActionRequired', `${name} requires that its terms be accepted: ${printable(termsOfService)}`);
    }
    if (externalAccountRequired && !externalAccount) {
      throw unmet('externalAccountRequired', `${name} requires external account binding: a key id and an HMAC key`);
    }
    const key = new AccountKey(registration.key);
    const ask = (payload: object): Promise<Reply> => this.transport.post(newAccount, { key }, payload, signal);
    const reply = await ask({
      ...(termsAccepted && { termsOfServiceAgreed: true }),
      ...(contacts.length > 0 && { contact: contacts.map((address) => `mailto:${address}`) }),
      ...(externalAccount && { externalAccountBinding: key.bindTo(externalAccount, newAccount) }),
    }).catch(async (error) => {
      // Some CAs take a binding only once, and the answer to an earlier try may have been lost.
      if (!externalAccount || !isProblem(error, 'unauthorized', 'malformed', 'externalAccountRequired')) throw error;
      return ask({ onlyReturnExisting: true }).catch(() => Promise.reject(error));
    });
    const status = this.transport.read(() => new Fields(reply.json, 'account').optionalText('status'));
    if (status === 'deactivated' || status === 'revoked')
      throw unmet('unauthorized', `${name} has ${status} the account`);
    return this.transport.read(() => locationOf(reply));
  }

  /** Loads the key and sends nothing. */
  account({ key, url }: { key: string; url: string }): AcmeAccount {
    return new AcmeAccount(this.transport, new AccountKey(key), url);
  }

  /** Undefined if the CA offers none, or none for this certificate. It needs no account. */
  async renewalInfo(certificate: Certificate, signal?: AbortSignal): Promise<RenewalInfo | undefined> {
    const [{ renewalInfo }, id] = [await this.directory(signal), renewalIdOf(certificate)];
    if (!renewalInfo || !id) return undefined;
    try {
      const reply = await this.transport.get(`${renewalInfo.replace(/\/$/, '')}/${id}`, signal);
      return this.transport.read(() => readRenewalInfo(reply.json, reply.retryAfterMs));
    } catch (error) {
      if (error instanceof AcmeError && error.status === 404) return undefined;
      throw error;
    }
  }

  close(): Promise<void> {
    return this.transport.close();
  }
}
