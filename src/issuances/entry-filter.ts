// Decides, for every log entry, whether it holds anything new that is worth keeping. This is the hot path.
import { messageOf } from '../core/errors.js';
import { RecentMap } from '../core/recent.js';
import type { Clock } from '../core/time.js';
import type { LogEntry } from '../logs/entry-sink.js';
import { type Certificate, parseCertificate, type TbsCertificate } from '../pki/certificate.js';
import { type Leaf, parseLeaf } from '../pki/ct/leaf.js';
import { sha256, sha256Binary } from '../pki/hash.js';
import { precertificateMatches } from '../pki/precertificate.js';
import { Arena } from './arena.js';
import { LoggedCertificate, UNKNOWN_NOT_AFTER } from './logged-certificate.js';
import type { Selection } from './selection.js';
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

// Copies of one issuance reach the logs within seconds of each other, and this covers about ten minutes of the Web PKI.
const REMEMBERED_ISSUANCES = 100_000;
const MAX_CHAIN_KEYS = 4;

/** What is on its way to the database of an issuance whose issuer a precertificate has settled. */
interface Settled {
  /** Undefined once copies have disagreed, and from then on none is skipped. */
  keyHash: Buffer | undefined;
  /** Of the final certificate, if there has been one. */
  ending: number | undefined;
}

export class EntryFilter {
  private readonly settled = new RecentMap<string, Settled>(REMEMBERED_ISSUANCES);
  /** The issuers whose whole key is on its way, so that their chains need not be read again, and its hash. */
  private readonly knownIssuers = new RecentMap<string, Buffer>(20_000);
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
    let tbsHash = isPrecertificate && selection.keepsAll ? sha256Binary(leaf.body) : undefined;
    if (tbsHash !== undefined && agrees(leaf, this.settled.get(tbsHash))) return undefined;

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
    tbsHash ??= sha256Binary(logged.tbs);
    const settled = this.settled.get(tbsHash);
    if (agrees(leaf, settled)) return undefined;

    const sighting = readSighting(entry, leaf, logged, tbsHash, this.arena);
    const kept = keep(entry, sighting, logged.problem);
    const isIssuerKnown = isPrecertificate
      ? this.knownIssuers.get(issuerKeyOf(sighting))
      : settled?.keyHash && settled.ending === undefined;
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
    const settled = this.settled.get(tbsHash);
    if (form === Form.certificate) {
      if (!settled) return;
      settled.ending ??= endingOf(der);
      if (settled.ending !== endingOf(der)) settled.keyHash = undefined;
    } else if (settled) {
      if (issuerKeyHash !== undefined && settled.keyHash?.toString('latin1') !== issuerKeyHash)
        settled.keyHash = undefined;
    } else if (form === Form.precertificate) {
      const issuer = issuerKeyOf(sighting);
      const key = chainKeys.find((offered) => sha256Binary(offered) === issuerKeyHash);
      if (key) this.knownIssuers.set(issuer, sha256(key));
      // While the issuer's key is missing, another log's copy may still bring it.
      const keyHash = this.knownIssuers.get(issuer);
      if (keyHash) this.settled.set(tbsHash, { keyHash, ending: undefined });
    }
  }
}

/** A precertificate names its issuer's key by a hash, and a final certificate by its signature. */
function agrees({ issuerKeyHash, body }: Leaf, settled: Settled | undefined): boolean {
  if (!settled?.keyHash) return false;
  return issuerKeyHash ? settled.keyHash.equals(issuerKeyHash) : settled.ending === endingOf(body);
}

/** The last bytes of the signature, which tell two signings apart without the cost of a hash. */
const endingOf = (der: Buffer): number => (der.length < 4 ? 0 : der.readInt32BE(der.length - 4));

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
  if (precertificate && !precertificate.issuer.equals(parsed.issuer))
    sighting.signerName = precertificate.issuer.toString('latin1');
  return sighting;
}

function matchingPrecertificate(entry: LogEntry, logged: TbsCertificate): Certificate | undefined {
  try {
    const precertificate = parseCertificate(entry.precertificate());
    return precertificateMatches(precertificate, logged) ? precertificate : undefined;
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
