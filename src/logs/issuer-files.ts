import { RecentMap } from '../core/recent.js';
import { MINUTE, SECOND } from '../core/time.js';
import { malformedLogData } from '../pki/ct/malformed.js';
import { sha256Hex } from '../pki/hash.js';
import { type Effort, isDeclined, type LogClient } from './log-client.js';

// The issuer is first in a chain, or second after a precertificate signing certificate.
const USEFUL_LENGTH = 2;
// Pages wait for these files, so one that hangs is soon done without.
const EFFORT: Effort = { attempts: 6, timeoutMs: 3 * SECOND };
const MISSING_FOR = 10 * MINUTE;

interface Lookup {
  certificate: Promise<Buffer | undefined>;
  staleAt: number;
}

/** The chain certificates of a static log, which it serves by fingerprint. A missing one never stops the log. */
export class IssuerFiles {
  private readonly lookups = new RecentMap<string, Lookup>(256);
  private readonly client: LogClient;

  constructor(client: LogClient) {
    this.client = client;
  }

  /** Never rejects. */
  async chain(fingerprints: string[], signal: AbortSignal): Promise<Buffer[]> {
    const found = await Promise.all(fingerprints.slice(0, USEFUL_LENGTH).map((hex) => this.certificate(hex, signal)));
    return found.filter((certificate) => certificate !== undefined);
  }

  /** Every certificate of the chain. Rejects if one is missing. */
  async wholeChain(fingerprints: string[], signal: AbortSignal): Promise<Buffer[]> {
    const chain: Buffer[] = [];
    for (const hex of fingerprints) {
      const certificate = await this.certificate(hex, signal);
      signal.throwIfAborted();
      chain.push(certificate ?? malformedLogData(`the log does not serve the issuer ${hex}`));
    }
    return chain;
  }

  private certificate(fingerprint: string, signal: AbortSignal): Promise<Buffer | undefined> {
    const known = this.lookups.get(fingerprint);
    if (known && known.staleAt > performance.now()) return known.certificate;
    const lookup: Lookup = {
      staleAt: Infinity,
      certificate: this.download(fingerprint, signal).then((certificate) => {
        if (!certificate) lookup.staleAt = signal.aborted ? 0 : performance.now() + MISSING_FOR;
        return certificate;
      }),
    };
    this.lookups.set(fingerprint, lookup);
    return lookup.certificate;
  }

  private download(fingerprint: string, signal: AbortSignal): Promise<Buffer | undefined> {
    return this.client
      .persist(
        async (get) => {
          const body = await get(`issuer/${fingerprint}`).catch((error) =>
            isDeclined(error) ? undefined : Promise.reject(error),
          );
          if (body && sha256Hex(body) !== fingerprint) malformedLogData('an issuer file does not have its fingerprint');
          return body && Buffer.from(body);
        },
        signal,
        EFFORT,
      )
      .catch(() => undefined);
  }
}
