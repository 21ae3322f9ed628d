// Decides, for every log entry, whether it holds anything new that is worth keeping. This is the hot path.
import { messageOf } from '../core/errors.js';
import { RecentMap } from '../core/recent.js';
import type { Clock } from '../core/time.js';
import type { LogEntry } from '../logs/entry-sink.js';
import { parseCertificate, type TbsCertificate } from '../pki/certificate.js';
import { type Leaf, parseLeaf } from '../pki/ct/leaf.js';
import { sha256Binary } from '../pki/hash.js';
import { isPlainPrecertificateOf, precertificateMatches } from '../pki/precertificate.js';
import { Arena } from './arena.js';
import { LoggedCertificate, UNKNOWN_NOT_AFTER } from './logged-certificate.js';
import type { Selection } from './selection.js';
import { SettledIssuances } from './settled-issuances.js';
import { type Sighting, sightingOf } from './sighting.js';
import { Form } from './tables.js';

export interface KeptEntry {
  index: number;
  sighting: Sighting | undefined;
  /** Present if the entry is damaged, whether or not its names are watched. */
  fault: { reason: string; leafInput: Buffer } | undefined;
}

export interface KeepRules {
  /** Read for every entry, so it may change. */
  readonly selection: Selection;
  /** Brings the selection up to date. */
  refresh?(): Promise<void>;
  keepExpired: boolean;
}

const MAX_CHAIN_KEYS = 4;

export class EntryFilter {
  private readonly settled = new SettledIssuances();
  /** The issuers whose whole key is on its way, so that their chains need not be read again. */
  private readonly knownIssuers = new RecentMap<string, true>(20_000);
  private readonly arena = new Arena();
  private readonly rules: KeepRules;
  private readonly clock: Clock;

  constructor(rules: KeepRules, clock: Clock) {
    this.rules = rules;
    this.clock = clock;
  }

  select(entry: LogEntry): KeptEntry | Promise<KeptEntry> | undefined {
    let leaf: Leaf;
    let leafProblem: string | undefined;
    try {
      leaf = parseLeaf(entry.leafInput);
    } catch (error) {
      leaf = { timestamp: 0, body: entry.leafInput, issuerKeyHash: undefined };
      leafProblem = messageOf(error);
    }
    const isPrecertificate = leaf.issuerKeyHash !== undefined;
    const { selection, keepExpired } = this.rules;

    // When everything is kept, most entries are copies and a hash finds them. Otherwise most fail on their names.
    if (leafProblem === undefined && selection.plainlyOmits(leaf.body, isPrecertificate)) return undefined;
    let tbsHash = isPrecertificate && selection.keepsAll ? sha256Binary(leaf.body) : undefined;
    if (tbsHash !== undefined && this.settled.repeats(tbsHash, leaf.issuerKeyHash, leaf.body)) return undefined;

    const logged = new LoggedCertificate(leaf.body, isPrecertificate);
    logged.problem = leafProblem ?? logged.problem;
    // A watched certificate that was valid when it was logged is judged, even if it expired while we were away.
    const isStale =
      !keepExpired &&
      logged.notAfter < this.clock() &&
      !(logged.notAfter >= leaf.timestamp && selection.watches(logged.dnsNames));
    if (isStale || !selection.keeps(logged.dnsNames)) {
      return logged.problem === undefined ? undefined : keep(entry, undefined, logged.problem);
    }
    if (tbsHash === undefined) {
      tbsHash = sha256Binary(logged.tbs);
      if (this.settled.repeats(tbsHash, leaf.issuerKeyHash, leaf.body)) return undefined;
    }

    const sighting = readSighting(entry, leaf, logged, tbsHash, this.arena);
    const kept = keep(entry, sighting, logged.problem);
    const isIssuerKnown = isPrecertificate
      ? this.knownIssuers.get(issuerKeyOf(sighting))
      : this.settled.awaitsCertificate(tbsHash);
    if (isIssuerKnown) return kept;
    return entry.chain().then((chain) => {
      sighting.chainKeys = chain.slice(0, MAX_CHAIN_KEYS).flatMap(keyOf);
      if (sighting.signerName !== undefined && chain[0]) sighting.signer = Buffer.from(chain[0]);
      return kept;
    });
  }

  /** Call only for a sighting that is proven and will be committed before anything selected after this call. */
  remember(sighting: Sighting): void {
    const { tbsHash, form, der, issuerKeyHash, chainKeys } = sighting;
    if (form === Form.certificate) {
      this.settled.noteCertificate(tbsHash, der);
      return;
    }
    if (this.settled.noteClaim(tbsHash, issuerKeyHash) || form !== Form.precertificate || !issuerKeyHash) return;
    const issuer = issuerKeyOf(sighting);
    if (chainKeys.some((offered) => sha256Binary(offered) === issuerKeyHash)) this.knownIssuers.set(issuer, true);
    // While the issuer's key is missing, another log's copy may still bring it.
    if (this.knownIssuers.get(issuer)) this.settled.add(tbsHash, issuerKeyHash);
  }
}

const issuerKeyOf = ({ issuerKeyHash, issuerName, signerName = '' }: Sighting): string =>
  issuerKeyHash + issuerName + signerName;

function keep(entry: LogEntry, sighting: Sighting | undefined, reason: string | undefined): KeptEntry {
  const fault = reason === undefined ? undefined : { reason, leafInput: Buffer.from(entry.leafInput) };
  return { index: entry.index, sighting, fault };
}

function readSighting(entry: LogEntry, leaf: Leaf, logged: LoggedCertificate, tbsHash: string, arena: Arena): Sighting {
  const { parsed } = logged;
  const { issuerKeyHash, timestamp } = leaf;
  const precertificate = issuerKeyHash && parsed && matchingPrecertificate(entry, parsed);
  if (issuerKeyHash && !precertificate)
    logged.problem ??= 'the precertificate served with it is not the one in the tree';
  const form = precertificate ? Form.precertificate : parsed && !issuerKeyHash ? Form.certificate : Form.raw;
  const sighting = sightingOf(logged, tbsHash, form, arena.copy(precertificate?.der ?? leaf.body));
  sighting.loggedAt = timestamp <= UNKNOWN_NOT_AFTER ? timestamp : 0;
  sighting.issuerKeyHash = issuerKeyHash?.toString('latin1');
  sighting.signerName = precertificate?.signerName;
  return sighting;
}

function matchingPrecertificate(
  entry: LogEntry,
  logged: TbsCertificate,
): Pick<Sighting, 'der' | 'signerName'> | undefined {
  try {
    const der = entry.precertificate();
    if (isPlainPrecertificateOf(der, logged)) return { der, signerName: undefined };
    const precertificate = parseCertificate(der);
    if (!precertificateMatches(precertificate, logged)) return undefined;
    const { issuer } = precertificate;
    return { der, signerName: issuer.equals(logged.issuer) ? undefined : issuer.toString('latin1') };
  } catch {
    return undefined;
  }
}

function keyOf(der: Buffer): Buffer[] {
  try {
    return [Buffer.from(parseCertificate(der).publicKey)];
  } catch {
    return [];
  }
}
