// All that the sandbox has issued, logged and revoked. Nobody sees a change before it is in the journal.
import type { Clock } from '../core/time.js';
import { parseCertificate, parseTbsCertificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { tbsOfCertificate } from '../pki/precertificate.js';
import { type AcmeRecord, AcmeRecords } from './acme-records.js';
import type { IssueOptions } from './authority.js';
import type { Revocation } from './crl-builder.js';
import { Journal } from './journal.js';
import type { CaId, SandboxCas } from './sandbox-cas.js';
import type { SandboxKeys } from './sandbox-keys.js';
import type { TestIssuance } from './test-issuance.js';
import { type LogProtocol, type Receipt, TestLog } from './test-log.js';

export const BOTH_LOGS = ['rfc6962', 'static'] as const;

export interface IssuedCertificate {
  ca: CaId;
  /** In hex. */
  serial: string;
  /** Its common name, or else its first DNS name. */
  name: string;
  notAfter: number;
  /** Which of the CA's CRLs covers it. */
  shard: number;
}

export interface Order extends Pick<IssueOptions, 'commonName' | 'notBefore' | 'notAfter' | 'publicKey' | 'embedScts'> {
  ca: CaId;
  dnsNames: readonly string[];
  /** Signs the precertificate in place of `ca`. */
  signer?: CaId;
}

export interface Issued {
  record: IssuedCertificate;
  issuance: TestIssuance;
  signer: CaId;
}

/** The changes that `Ledger.change` makes durable together. */
export interface Draft {
  readonly now: number;
  issue(order: Order): Issued;
  logPrecertificate(issued: Issued, logs: readonly LogProtocol[]): void;
  logCertificate(issued: Issued, logs: readonly LogProtocol[]): void;
  revoke(certificate: IssuedCertificate, revocation: Revocation): void;
  keep(records: readonly AcmeRecord[]): void;
}

/** One submission to one or more logs. Bytes are in base64, and the chain is that of `signer`. */
interface Posting {
  logs: readonly LogProtocol[];
  ca: CaId;
  signer: CaId;
  body: string;
  precertificate?: string;
}

/** A line of the journal. */
interface Step {
  at: number;
  issued: IssuedCertificate[];
  postings: Posting[];
  revoked: { ca: CaId; serial: string; revocation: Revocation }[];
  acme?: AcmeRecord[];
}

export class Ledger {
  readonly cas: SandboxCas;
  readonly logs: Readonly<Record<LogProtocol, TestLog>>;
  readonly acme = new AcmeRecords();
  private readonly certificates = new Map<string, IssuedCertificate>();
  /** The keys of `certificates`, by the SHA-256 of each form that was logged. */
  private readonly hashes = new Map<string, string>();
  private readonly revoked = new Map<IssuedCertificate, Revocation>();
  private journal!: Journal<Step>;
  private lastChange: Promise<unknown> = Promise.resolve();
  private writeFailure: unknown;

  private constructor(
    { cas, logs }: SandboxKeys,
    private readonly clock: Clock,
  ) {
    const logOf = (protocol: LogProtocol): TestLog => {
      const listing = { description: `Sandbox ${protocol === 'static' ? 'static' : 'RFC 6962'} log` };
      return new TestLog({ protocol, clock, name: protocol, key: logs[protocol], listing });
    };
    this.cas = cas;
    this.logs = { rfc6962: logOf('rfc6962'), static: logOf('static') };
    for (const log of Object.values(this.logs)) log.hold();
  }

  static async open(path: string, keys: SandboxKeys, clock: Clock): Promise<Ledger> {
    const ledger = new Ledger(keys, clock);
    ledger.journal = await Journal.open<Step>(path, (step) => {
      for (const posting of step.postings) ledger.post(posting, step.at);
      ledger.publish(step);
    });
    return ledger;
  }

  /** Oldest first. */
  issued(): IssuedCertificate[] {
    return [...this.certificates.values()];
  }

  find(ca: CaId, serial: string): IssuedCertificate | undefined {
    return this.certificates.get(`${ca} ${serial}`);
  }

  /** By the SHA-256 of its certificate, precertificate or TBS, in lower-case hex. */
  findByHash(hash: string): IssuedCertificate | undefined {
    return this.certificates.get(this.hashes.get(hash) ?? '');
  }

  get revocations(): ReadonlyMap<IssuedCertificate, Revocation> {
    return this.revoked;
  }

  /** Runs `write` when earlier changes are done, then saves and publishes what it drafted. */
  change<Result>(write: (draft: Draft) => Result): Promise<Result> {
    const result = this.lastChange.then(async () => {
      // The logs now hold entries that the journal may lack, so nothing can be published after them.
      if (this.writeFailure) throw this.writeFailure;
      const step: Step = { at: Math.floor(this.clock()), issued: [], postings: [], revoked: [] };
      try {
        return write(this.draft(step));
      } finally {
        // Even after an error, since an entry cannot be taken back out of a log.
        await this.commit(step);
      }
    });
    this.lastChange = result.catch(() => {});
    return result;
  }

  async close(): Promise<void> {
    await this.lastChange;
    await this.journal.close();
  }

  private draft(step: Step): Draft {
    const submit = (posting: Posting): Receipt[] => {
      // In this order, since a posting that the logs refuse would fail every later start from the journal.
      const receipts = this.post(posting, step.at);
      step.postings.push(posting);
      return receipts;
    };
    return {
      now: step.at,
      issue: ({ ca, signer = ca, ...options }) => {
        const issuer = this.cas[ca];
        const shard = (this.certificates.size + step.issued.length) % issuer.crlPaths.length;
        const issuance = issuer.authority.issue({
          ...options,
          ...issuer.urls(shard),
          signer: this.cas[signer].authority,
        });
        const name = options.commonName ?? options.dnsNames[0] ?? '';
        const record = { ca, serial: issuance.serial.toString('hex'), name, notAfter: options.notAfter, shard };
        step.issued.push(record);
        return { record, issuance, signer };
      },
      logPrecertificate: ({ record: { ca }, issuance, signer }, logs) => {
        const [body, precertificate] = [issuance.tbs.toString('base64'), issuance.precertificate.toString('base64')];
        for (const receipt of submit({ logs, ca, signer, body, precertificate })) issuance.receive(receipt);
      },
      logCertificate: ({ record: { ca }, issuance }, logs) => {
        submit({ logs, ca, signer: ca, body: issuance.certificate.toString('base64') });
      },
      revoke: ({ ca, serial }, revocation) => {
        step.revoked.push({ ca, serial, revocation });
      },
      keep: (records) => {
        step.acme = [...(step.acme ?? []), ...records];
      },
    };
  }

  /** Adds entries to logs that are held, where they have a position, and so an SCT, but cannot yet be read. */
  private post({ logs, ca, signer, body, precertificate }: Posting, timestamp: number): Receipt[] {
    const submission = {
      timestamp,
      body: Buffer.from(body, 'base64'),
      chain: this.cas[signer].authority.chain,
      ...(precertificate !== undefined && {
        precertificate: Buffer.from(precertificate, 'base64'),
        issuerKeyHash: this.cas[ca].authority.keyHash,
      }),
    };
    return logs.map((protocol) => this.logs[protocol].add(submission));
  }

  private async commit(step: Step): Promise<void> {
    if (step.issued.length + step.postings.length + step.revoked.length === 0 && !step.acme) return;
    try {
      await this.journal.append(step);
    } catch (error) {
      this.writeFailure = error;
      throw error;
    }
    this.publish(step);
  }

  private fileHashes({ ca, body, precertificate }: Posting): void {
    const der = Buffer.from(body, 'base64');
    const parsed = precertificate === undefined ? parseCertificate(der) : parseTbsCertificate(der);
    const other = precertificate === undefined ? tbsOfCertificate(parsed) : Buffer.from(precertificate, 'base64');
    for (const form of [der, other]) this.hashes.set(sha256Hex(form), `${ca} ${parsed.serial.toString('hex')}`);
  }

  private publish({ issued, postings, revoked, acme = [] }: Step): void {
    for (const record of acme) this.acme.put(record);
    for (const posting of postings) this.fileHashes(posting);
    for (const certificate of issued) this.certificates.set(`${certificate.ca} ${certificate.serial}`, certificate);
    for (const { ca, serial, revocation } of revoked) {
      const certificate = this.find(ca, serial);
      if (certificate && !this.revoked.has(certificate)) this.revoked.set(certificate, revocation);
    }
    for (const log of Object.values(this.logs)) log.hold();
  }
}
