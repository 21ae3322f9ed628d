// What the sandbox issues and revokes. Each trait cycles with its own period, so their combinations keep changing.
import { DAY, HOUR } from '../core/time.js';
import { RevocationReason } from './crl-builder.js';
import type { KeyType } from './keys.js';
import type { Draft, Issued, IssuedCertificate, Ledger, Order } from './ledger.js';
import type { CaId } from './sandbox-cas.js';
import type { LogProtocol } from './test-log.js';

type Names = Pick<Order, 'commonName' | 'dnsNames'>;

const HOME = 'example.com';
const STOCK_SIZE = 300;
/** More than a page of search results, with some to spare. */
const FEWEST_AT_HOME = 110;
/** Each revocation is an alert for whoever watches the domain, so they are rare, and rarer still at home. */
const REVOKE_EVERY = 100;
const REVOKE_AT_HOME_EVERY = 5 * REVOKE_EVERY;
const REVOKE_OFFSET = 5;
/** Certificates that begin with this name have none under example.com. */
const AWAY = 'example.org';

const pick = <Item>(items: readonly Item[], n: number): Item => items[n % items.length] as Item;
const names = (...dnsNames: string[]): Names => ({ dnsNames });

/** Every second issuance is for example.com itself. */
function namesOf(n: number): Names {
  const turn = Math.floor(n / 2);
  if (n % 2 === 0) {
    if (turn % 31 === 7) return names(HOME, ...Array.from({ length: 99 }, (_, i) => `tenant-${i + 1}.${HOME}`));
    return pick([names(HOME, `www.${HOME}`), names(HOME, `*.${HOME}`), names(HOME), names(HOME, 'example.net')], turn);
  }
  return pick(
    [
      names(`api.${HOME}`),
      names('example.org', 'www.example.org'),
      names(`*.staging.${HOME}`),
      // bücher.example.com
      names(`xn--bcher-kva.${HOME}`),
      names('example.net', '*.example.net'),
      names(`mail.${HOME}`, `smtp.${HOME}`, `imap.${HOME}`),
      names(`shop-${turn}.example`, `www.shop-${turn}.example`),
      { commonName: `legacy.${HOME}`, dnsNames: [] },
      // 例え.test and münchen.example
      names('xn--r8jz45g.test', 'xn--mnchen-3ya.example'),
      names(`build-${turn}.ci.internal.${HOME}`),
      names(`app-${turn}.test`),
      names('docs.example.org', `docs.${HOME}`),
      names('*.cdn.example.net'),
    ],
    turn,
  );
}

const ISSUERS: readonly CaId[] = ['alder', 'birch', 'alder', 'cirrus', 'cedar', 'alder', 'dogwood'];
const LIFETIMES = [90, 47, 199, 6, 90].map((days) => days * DAY);
const REASONS = [
  RevocationReason.keyCompromise,
  RevocationReason.superseded,
  undefined,
  RevocationReason.cessationOfOperation,
  RevocationReason.affiliationChanged,
  RevocationReason.privilegeWithdrawn,
];

/** Where each form of an issuance is logged. A `late` certificate follows in a later change. */
interface Submissions {
  precertificate: readonly LogProtocol[];
  certificate: readonly LogProtocol[];
  late?: boolean;
}

const BOTH = ['rfc6962', 'static'] as const;
const SUBMISSIONS: readonly Submissions[] = [
  { precertificate: BOTH, certificate: BOTH },
  { precertificate: BOTH, certificate: ['static'] },
  { precertificate: BOTH, certificate: [] },
  { precertificate: BOTH, certificate: ['rfc6962'], late: true },
  { precertificate: ['rfc6962'], certificate: ['rfc6962'] },
  { precertificate: ['static'], certificate: [] },
  { precertificate: [], certificate: BOTH },
  { precertificate: ['rfc6962'], certificate: ['static'], late: true },
  { precertificate: BOTH, certificate: ['rfc6962'] },
];

function keyTypeOf(n: number): KeyType {
  if (n % 23 === 4) return 'P-384';
  if (n % 23 === 7) return 'RSA-4096';
  return n % 11 < 6 ? 'P-256' : 'RSA-2048';
}

/** The `n`th order, for a certificate that has used up `spent` of its lifetime. */
function orderOf(n: number, now: number, spent: number): Order {
  const subject = namesOf(n);
  // The issuewild record of example.net allows no other.
  const ca = subject.dnsNames.some((name) => /^\*.*\.example\.net$/.test(name)) ? 'alder' : pick(ISSUERS, n);
  const lifetime = pick(LIFETIMES, n);
  const notBefore = now - HOUR - Math.floor(spent * lifetime);
  const signer = ca === 'cedar' && n % 4 < 2 ? 'cedar-signer' : undefined;
  return { ca, signer, ...subject, notBefore, notAfter: notBefore + lifetime, publicKey: keyTypeOf(n) };
}

export class Traffic {
  /** Certificates still to be logged. Those that a restart forgets simply stay precertificates. */
  private late: [Issued, readonly LogProtocol[]][] = [];

  constructor(private readonly ledger: Ledger) {}

  /** Issues a stock of certificates of all ages, unless example.com has enough that will be valid tomorrow. */
  async restock(now: number): Promise<void> {
    if (this.validFor(HOME, now + DAY).length >= FEWEST_AT_HOME) return;
    await this.ledger.change((draft) => {
      for (let n = 0, revoked = 0; n < STOCK_SIZE; n++) {
        const expired = n % 19 === 5;
        const order = orderOf(n, draft.now, expired ? 1.5 : (n % 17) / 22);
        // Only the stock has rogue certificates, so that a sandbox left running makes no new ones by itself.
        const rogue = n === 102 || n === 201;
        const { record } = this.issue(draft, n, rogue ? { ...order, ca: 'rogue', signer: undefined } : order);
        if (n % 26 !== 2 || expired) continue;
        const revokedAt = Math.floor((order.notBefore + draft.now) / 2);
        draft.revoke(record, { revokedAt, reason: pick(REASONS, revoked++) });
      }
      this.logLateCertificates(draft);
    });
  }

  /** Issues one certificate, and now and then revokes an old one. */
  async advance(): Promise<void> {
    await this.ledger.change((draft) => {
      const n = this.ledger.issued().length;
      this.logLateCertificates(draft);
      this.issue(draft, n, orderOf(n, draft.now, 0));
      if (n % REVOKE_EVERY !== REVOKE_OFFSET) return;
      const domain = n % REVOKE_AT_HOME_EVERY === REVOKE_OFFSET ? HOME : AWAY;
      const victim = this.validFor(domain, draft.now).find((certificate) => !this.ledger.revocations.has(certificate));
      if (victim) draft.revoke(victim, { revokedAt: draft.now, reason: pick(REASONS, this.ledger.revocations.size) });
    });
  }

  private issue(draft: Draft, n: number, order: Order): Issued {
    const { precertificate, certificate, late } = pick(SUBMISSIONS, n);
    const issued = draft.issue({ ...order, embedScts: precertificate.length > 0 });
    if (precertificate.length > 0) draft.logPrecertificate(issued, precertificate);
    if (late) this.late.push([issued, certificate]);
    else if (certificate.length > 0) draft.logCertificate(issued, certificate);
    return issued;
  }

  private logLateCertificates(draft: Draft): void {
    for (const [issued, logs] of this.late) draft.logCertificate(issued, logs);
    this.late = [];
  }

  private validFor(domain: string, at: number): IssuedCertificate[] {
    return this.ledger.issued().filter(({ name, notAfter }) => name === domain && notAfter > at);
  }
}

const FULL_PACE_COUNT = 300;
const SLOWDOWN = 1.02;
/** Node's timers fire at once when given more. */
const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * The wait before the `count`th issuance since the start. The logs can never shrink, so a sandbox that is left
 * running slows down to one issuance an hour.
 */
export function waitBefore(count: number, issueEveryMs: number): number {
  const slowed = Math.min(HOUR, issueEveryMs * SLOWDOWN ** (count - FULL_PACE_COUNT));
  return Math.min(LONGEST_TIMER, Math.max(issueEveryMs, slowed));
}
