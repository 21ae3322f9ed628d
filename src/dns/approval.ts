// What an order asks of DNS and HTTP approval. A `name` is a certificate's, in lower-case ASCII, and may be a wildcard.
import { CertwrightError } from '../core/errors.js';
import { printable } from '../core/text.js';
import type { Queries } from '../db/database.js';

export type Readiness =
  | { ready: true; problem?: undefined }
  /** `problem` says exactly what is missing, and how to supply it. Asking again later may give another answer. */
  | { ready: false; problem: string };

export const READY: Readiness = { ready: true };
export const notReady = (problem: string): Readiness => ({ ready: false, problem: printable(problem) });

/** `integrated` means that a DNS integration will publish the record, so the user need do nothing. */
export type ApprovalStatus = Readiness & { integrated: boolean };

/** One challenge of a CA (RFC 8555 section 8). */
export interface Challenge {
  /** Who needs it, such as `order-12`. */
  holder: string;
  token: string;
  keyAuthorization: string;
}

/** A record to publish. Both names end in a dot. */
export interface DnsOption {
  name: string;
  type: 'NS' | 'CNAME';
  value: string;
}

/** Requests for `path` on port 80 of `host` must be proxied to `target`, with the path appended. */
export interface HttpOption {
  host: string;
  path: string;
  target: string;
}

/** A method rejects only if `signal` aborts or the database fails. Each is safe to repeat, in any process. */
export interface Approval<Option> {
  /** Any one will do. They never change, and asking uses no network. There are none if nothing can be done by hand. */
  options(account: number, name: string): Promise<Option[]>;
  /** Whether an order could be approved now. It publishes nothing. */
  status(account: number, name: string, signal: AbortSignal): Promise<ApprovalStatus>;
  /** Answers the challenge for an hour, or until it is released. Ready means that the CA may be asked to validate. */
  present(account: number, name: string, challenge: Challenge, signal: AbortSignal): Promise<Readiness>;
  /** Our own proof that the account controls the name, for when the CA asks for none. No setting turns it off. */
  prove(account: number, name: string, holder: string, signal: AbortSignal): Promise<Readiness>;
}

export interface CaaRequest {
  /** The issuer domains that the CA answers to. With none, there is nothing to check. */
  caaDomains: readonly string[];
  /** For the parameters of RFC 8657. One that is not given is taken to match. */
  method?: 'dns-01' | 'http-01';
  accountUrl?: string;
}

/** `isForbidden` tells records that forbid from a lookup that failed. */
export type CaaReadiness = Readiness & { isForbidden?: boolean };

export interface Approvals {
  dns: Approval<DnsOption>;
  http: Approval<HttpOption>;
  /** Whether the name's CAA records let the CA issue. */
  checkCaa(name: string, request: CaaRequest, signal: AbortSignal): Promise<CaaReadiness>;
  /** Withdraws all that was presented or proved for `holder`. */
  release(transaction: Queries, holder: string): Promise<void>;
}

/** Makes a failure of the network or of a DNS provider into the problem that it is for the user. */
export async function orProblem(signal: AbortSignal, check: () => Promise<Readiness>): Promise<Readiness> {
  try {
    return await check();
  } catch (error) {
    signal.throwIfAborted();
    if (!(error instanceof CertwrightError) || error.code === 'database_unavailable') throw error;
    return notReady(error.message);
  }
}
