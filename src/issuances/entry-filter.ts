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
import { ChainKeys } from './chain-keys.js';
import { LoggedCertificate, UNKNOWN_NOT_AFTER } from './logged-certificate.js';
import { RepeatedText } from './repeated-text.js';
import type { Selection } from './selection.js';
import { SettledIssuances } from './settled-issuances.js';
import { NO_KEYS, type Sighting, sightingOf } from './sighting.js';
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

const AWAITED_BYTES = 8 * 2 ** 20;

export class EntryFilter {
  private readonly settled = new SettledIssuances();
  /** Precertificates by TBS hash. Logs get their copies at once, so the second often comes before the first is proven. */
  private readonly awaitingProof = new RecentMap<string, Sighting>(8192);
  /** The names of the issuers whose whole key is on its way, by its hash. Their chains need not be read again. */
  private readonly knownIssuers = new RecentMap<string, string>(20_000);
  private readonly keys = new ChainKeys();
  private readonly texts = new RepeatedText();
  private readonly arena = new Arena();
  private copiedBytes = 0;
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
    const keyHash = leaf.issuerKeyHash && this.texts.read(leaf.issuerKeyHash);
    let tbsHash = isPrecertificate && selection.keepsAll ? sha256Binary(leaf.body) : undefined;
    if (tbsHash !== undefined) {
      if (this.isRepeat(entry, leaf, tbsHash, keyHash)) return undefined;
      const twin = this.awaitingProof.get(tbsHash);
      if (
        twin &&
        twin.issuerKeyHash === keyHash &&
        twin.notAfter >= this.clock() &&
        servedPrecertificate(entry)?.equals(twin.der)
      ) {
        return this.withChain(entry, { ...twin, loggedAt: timeOf(leaf), chainKeys: NO_KEYS }, undefined);
      }
    }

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
      if (this.isRepeat(entry, leaf, tbsHash, keyHash)) return undefined;
    }

    const sighting = this.readSighting(entry, leaf, logged, tbsHash);
    sighting.issuerKeyHash = keyHash;
    const isPlain = sighting.form === Form.precertificate && !logged.problem && sighting.signerName === undefined;
    if (isPlain && selection.keepsAll) this.awaitingProof.set(tbsHash, sighting);
    // Every copy counts, since one that is held keeps its neighbours in the arena too.
    this.copiedBytes += sighting.der.length;
    if (this.copiedBytes >= AWAITED_BYTES) {
      this.copiedBytes = 0;
      this.awaitingProof.age();
    }
    return this.withChain(entry, sighting, logged.problem);
  }

  /**
   * Call only for an entry that is proven, and that will be committed before anything selected after this call. False
   * means that it is not needed after all: another log's copy was proven since it was selected.
   */
  admit({ sighting, fault }: KeptEntry): boolean {
    if (!sighting) return true;
    const { tbsHash, form, der, issuerKeyHash, chainKeys } = sighting;
    if (form === Form.precertificate) this.awaitingProof.delete(tbsHash);
    if (!fault && this.settled.repeats(tbsHash, issuerKeyHash, der)) return false;
    if (form === Form.certificate) {
      // A chain that agrees with the precertificate has nothing more to say.
      if (chainKeys[0] && this.settled.issuerOf(tbsHash) === this.keys.hashOf(chainKeys[0]))
        sighting.chainKeys = NO_KEYS;
      this.settled.noteCertificate(tbsHash, der);
    } else if (!this.settled.noteClaim(tbsHash, issuerKeyHash) && form === Form.precertificate && issuerKeyHash) {
      if (chainKeys.some((offered) => this.keys.hashOf(offered) === issuerKeyHash)) {
        this.knownIssuers.set(issuerKeyHash, namesOf(sighting));
      }
      // While the issuer's key is missing, another log's copy may still bring it.
      if (this.isIssuerKnown(sighting)) this.settled.add(tbsHash, issuerKeyHash, der);
    }
    return true;
  }

  private isRepeat(entry: LogEntry, leaf: Leaf, tbsHash: string, keyHash: string | undefined): boolean {
    if (this.settled.issuerOf(tbsHash) === undefined) return false;
    // The tree does not cover a precertificate's signature, so the first log may have served a wrong one.
    const der = keyHash === undefined ? leaf.body : servedPrecertificate(entry);
    return der === undefined ? keyHash === this.settled.issuerOf(tbsHash) : this.settled.repeats(tbsHash, keyHash, der);
  }

  /** Never true of a final certificate, which only its chain ties to a key. */
  private isIssuerKnown(sighting: Sighting): boolean {
    const { issuerKeyHash } = sighting;
    return issuerKeyHash !== undefined && this.knownIssuers.get(issuerKeyHash) === namesOf(sighting);
  }

  private readSighting(entry: LogEntry, leaf: Leaf, logged: LoggedCertificate, tbsHash: string): Sighting {
    const { parsed } = logged;
    const { issuerKeyHash } = leaf;
    const precertificate = issuerKeyHash && parsed && matchingPrecertificate(entry, parsed);
    if (issuerKeyHash && !precertificate)
      logged.problem ??= 'the precertificate served with it is not the one in the tree';
    const form = precertificate ? Form.precertificate : parsed && !issuerKeyHash ? Form.certificate : Form.raw;
    const sighting = sightingOf(logged, tbsHash, form, this.arena.copy(precertificate?.der ?? leaf.body), this.texts);
    sighting.loggedAt = timeOf(leaf);
    sighting.signerName = precertificate?.signerName;
    return sighting;
  }

  private withChain(entry: LogEntry, sighting: Sighting, problem: string | undefined): KeptEntry | Promise<KeptEntry> {
    const kept = keep(entry, sighting, problem);
    if (this.isIssuerKnown(sighting)) return kept;
    return entry.chain().then((chain) => {
      sighting.chainKeys = this.keys.of(chain);
      if (sighting.signerName !== undefined && chain[0]) sighting.signer = Buffer.from(chain[0]);
      return kept;
    });
  }
}

const namesOf = ({ issuerName, signerName = '' }: Sighting): string => issuerName + signerName;

const timeOf = ({ timestamp }: Leaf): number => (timestamp <= UNKNOWN_NOT_AFTER ? timestamp : 0);

function keep(entry: LogEntry, sighting: Sighting | undefined, reason: string | undefined): KeptEntry {
  const fault = reason === undefined ? undefined : { reason, leafInput: Buffer.from(entry.leafInput) };
  return { index: entry.index, sighting, fault };
}

function servedPrecertificate(entry: LogEntry): Buffer | undefined {
  try {
    return entry.precertificate();
  } catch {
    return undefined;
  }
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
