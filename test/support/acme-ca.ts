import { type Clock, DAY, SECOND } from '../../src/core/time.js';
import { type Certificate, parseCertificate } from '../../src/pki/certificate.js';
import { encodePem } from '../../src/pki/pem.js';
import { AcmeFront } from '../../src/sandbox/acme-front.js';
import { AcmeRecords } from '../../src/sandbox/acme-records.js';
import { Refusal } from '../../src/sandbox/acme-request.js';
import { type AcmeBackend, finalized } from '../../src/sandbox/acme-service.js';
import { type Answer, answer, fileAnswer } from '../../src/sandbox/answer.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { buildCrl } from '../../src/sandbox/crl-builder.js';
import { type Exchange, LoopbackServer } from '../../src/sandbox/loopback-server.js';

import { type AcmeCaOptions, type FakeIssued, StrictService } from './acme-rules.js';

export type { AcmeCaOptions, FakeIssued };

export type AcmeStep =
  | 'directory'
  | 'newNonce'
  | 'newAccount'
  | 'account'
  | 'orders'
  | 'newOrder'
  | 'order'
  | 'authorization'
  | 'challenge'
  | 'finalize'
  | 'certificate'
  | 'revokeCert'
  | 'renewalInfo';

export interface FakeProblem {
  /** Without the prefix. */
  type: string;
  detail?: string;
  /** 400 by default. */
  status?: number;
  retryAfterMs?: number;
  subproblems?: object[];
}

function refusalOf({ type, detail = `a test's ${type}`, status = 400, retryAfterMs, subproblems }: FakeProblem) {
  const refusal = new Refusal(status, type, detail, { subproblems }).answer;
  if (retryAfterMs !== undefined) refusal.headers['retry-after'] = String(Math.ceil(retryAfterMs / SECOND));
  return refusal;
}

export class FakeAcmeCa {
  readonly authority = TestAuthority.root().subordinate();
  /** In PEM. */
  readonly root = encodePem('CERTIFICATE', this.authority.chain.at(-1)!);
  readonly directoryUrl: string;
  readonly crlUrl: string;
  /** Oldest first. */
  readonly issued: FakeIssued[] = [];
  /** How many requests of each kind have come, refused ones too. */
  readonly requests: Partial<Record<AcmeStep, number>> = {};
  /** While true, everything gets a 503 with a page of HTML. */
  down = false;
  /** Sees each request first. `honest` lets the CA act, and its answer may then be changed or withheld. */
  intercept:
    | ((step: AcmeStep, honest: () => Promise<Answer>, exchange: Exchange) => Answer | Promise<Answer>)
    | undefined;
  private readonly clock: Clock;
  private readonly service: StrictService;
  private readonly front: AcmeFront;
  private readonly records = new AcmeRecords();
  private readonly orderIds = new Set<string>();
  private readonly bySerial = new Map<string, FakeIssued>();
  private readonly faults: { step: AcmeStep; problem: FakeProblem | 'lose answer' }[] = [];
  private readonly limitedUntil = new Map<AcmeStep, number>();
  private posts = 0;

  constructor(
    private readonly server: LoopbackServer,
    readonly options: AcmeCaOptions,
  ) {
    this.clock = options.clock ?? Date.now;
    this.service = new StrictService(`${server.url}/acme`, this.backend(), this.clock, options);
    this.front = new AcmeFront(this.service);
    this.directoryUrl = `${server.url}/acme/directory`;
    this.crlUrl = server.route('ca.crl', () => fileAnswer('application/pkix-crl', this.crl()));
    server.intercept = (exchange) => (exchange.path.startsWith('acme/') ? this.answer(exchange) : undefined);
  }

  /** Every order that was placed, oldest first. */
  get orders() {
    return [...this.orderIds].map((id) => this.records.get('order', id)!);
  }

  /** Refuses the next `times` requests of a kind. */
  fail(step: AcmeStep, problem: FakeProblem, times = 1) {
    for (let n = 0; n < times; n++) this.faults.push({ step, problem });
  }

  /** Acts on the next request of a kind, but cuts the connection in place of answering. */
  loseAnswer(step: AcmeStep) {
    this.faults.push({ step, problem: 'lose answer' });
  }

  /** Answers requests of a kind with 429 and Retry-After until the clock has moved on so far. */
  rateLimit(step: AcmeStep, durationMs: number) {
    this.limitedUntil.set(step, this.clock() + durationMs);
  }

  setRenewalWindow(der: Buffer, start: number, end: number) {
    this.service.windows.set(parseCertificate(der).serial.toString('hex'), [start, end]);
  }

  /** As the CA would of its own accord. */
  revoke(der: Buffer, reason?: number) {
    this.find(parseCertificate(der)).revocation ??= { revokedAt: this.clock(), reason: reason || undefined };
  }

  close() {
    return this.server.close();
  }

  private find({ serial }: Certificate) {
    return this.bySerial.get(serial.toString('hex'))!;
  }

  private crl() {
    const entries = this.issued.flatMap(({ certificate: { serial }, revocation }) =>
      revocation ? { serial, ...revocation } : [],
    );
    const thisUpdate = this.clock();
    const number = Math.floor(thisUpdate / SECOND) + entries.length;
    return buildCrl(this.authority, { number, thisUpdate, nextUpdate: thisUpdate + 7 * DAY, entries });
  }

  private async answer(exchange: Exchange) {
    const path = exchange.path.slice('acme/'.length);
    const step = path.split('/')[0] as AcmeStep;
    this.requests[step] = (this.requests[step] ?? 0) + 1;
    const honest = () => this.withFaults(exchange, step, path);
    return this.intercept ? this.intercept(step, honest, exchange) : honest();
  }

  private async withFaults(exchange: Exchange, step: AcmeStep, path: string) {
    if (this.down) return answer(503, 'text/html', '<h1>Down for maintenance</h1>');
    const refuse = (problem: FakeProblem) => this.front.withNonce(refusalOf(problem));
    const { badNonceEvery: every } = this.options;
    if (every && exchange.request.method === 'POST' && ++this.posts % every === 0) return refuse({ type: 'badNonce' });
    const retryAfterMs = (this.limitedUntil.get(step) ?? 0) - this.clock();
    if (retryAfterMs > 0)
      return refuse({ type: 'rateLimited', detail: 'too many requests', status: 429, retryAfterMs });
    const at = this.faults.findIndex((fault) => fault.step === step);
    const problem = at < 0 ? undefined : this.faults.splice(at, 1)[0]!.problem;
    if (typeof problem === 'object') return refuse(problem);
    const result = await this.front.answer(exchange, path);
    if (problem) exchange.response.destroy();
    return result;
  }

  private backend(): AcmeBackend {
    return {
      records: this.records,
      chain: [this.authority.certificate],
      caaDomains: this.options.caaDomains ?? ['ca.example'],
      save: async (records) => {
        for (const record of records) this.records.put(record);
        for (const { kind, id } of records) if (kind === 'order') this.orderIds.add(id);
      },
      issue: async (order, { publicKey }) => {
        const { names, account, profile, replaces } = order;
        const notBefore = Math.floor(this.clock() / SECOND) * SECOND;
        const notAfter = notBefore + (this.options.profiles?.[profile ?? ''] ?? this.options.lifetimeMs ?? 90 * DAY);
        const subject = profile ? Buffer.of(0x30, 0) : undefined;
        const fields = {
          dnsNames: names,
          notBefore,
          notAfter,
          publicKey,
          subject,
          crlUrl: this.crlUrl,
          embedScts: false,
        };
        const der = this.authority.issue(fields).certificate;
        const issued = {
          der,
          certificate: parseCertificate(der),
          names,
          account,
          profile,
          replaces,
          revocation: undefined,
        };
        this.issued.push(issued);
        this.bySerial.set(issued.certificate.serial.toString('hex'), issued);
        this.records.put(finalized(order, der));
        this.options.onIssue?.(issued);
      },
      revokedAt: (certificate) => this.find(certificate).revocation?.revokedAt,
      revoke: async ({ der }, reason) => this.revoke(der, reason),
    };
  }
}

/** Close it when done. It speaks plain HTTP, on loopback. */
export async function startAcmeCa(options: AcmeCaOptions = {}) {
  return new FakeAcmeCa(await LoopbackServer.start(), { ...options });
}
