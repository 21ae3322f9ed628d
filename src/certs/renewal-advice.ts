// Asks CAs when to renew (ACME Renewal Information, RFC 9773).
import { AcmeError } from '../acme/problem.js';
import { HOUR, MINUTE } from '../core/time.js';
import { parseCertificate } from '../pki/certificate.js';
import type { CertContext } from './context.js';
import type { Renewal } from './renewal-store.js';
import { advisedTime, type Term } from './renewal-times.js';
import type { Instance } from './tables.js';

export type Advice = Pick<Renewal, 'ask_at'> & Partial<Pick<Renewal, 'advised_at' | 'explanation_url'>>;

/** Section 4.3.3. */
const AFTER_LASTING_ERROR = 6 * HOUR;
const AFTER_PASSING_ERROR = HOUR;
const OUTAGE_MEMORY = MINUTE;

export class Adviser {
  private readonly context: CertContext;
  /** By directory. Waiting on a dead CA for each of its certificates would hold up every other renewal. */
  private readonly downUntil = new Map<string, number>();

  constructor(context: CertContext) {
    this.context = context;
  }

  /** Earlier advice stands if the CA gives no answer. */
  async ask(instance: Instance & Term, signal: AbortSignal): Promise<Advice> {
    const { acme, cas, clock } = this.context;
    const { ca, directory, der } = instance;
    if (ca === null || directory === null) return { ask_at: null };
    const downUntil = this.downUntil.get(directory) ?? 0;
    if (clock() < downUntil) return { ask_at: Math.max(downUntil, clock() + AFTER_PASSING_ERROR) };
    try {
      const client = acme.client(cas.recall(ca, directory));
      if (!(await client.directory(signal)).renewalInfo) return { ask_at: null };
      const info = await client.renewalInfo(parseCertificate(der as Buffer), signal);
      if (!info) return { ask_at: clock() + AFTER_LASTING_ERROR };
      const explanation_url = info.explanationUrl ?? null;
      return {
        ask_at: Math.round(clock() + info.retryAfterMs),
        advised_at: advisedTime(instance, info),
        explanation_url,
      };
    } catch (error) {
      if (!(error instanceof AcmeError)) throw error;
      if (error.code === 'ca_refused') return { ask_at: clock() + AFTER_LASTING_ERROR };
      const asked = Math.min(error.retryAfterMs ?? 0, AFTER_LASTING_ERROR);
      this.downUntil.set(directory, Math.round(clock() + Math.max(asked, OUTAGE_MEMORY)));
      return { ask_at: Math.round(clock() + Math.max(asked, AFTER_PASSING_ERROR)) };
    }
  }
}
