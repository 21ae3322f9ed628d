import { type Clock, formatTime, SECOND } from '../core/time.js';
import { leafHash } from '../pki/ct/merkle.js';
import { type TreeHead, treeHeadMessage } from '../pki/ct/tree-head.js';
import { sha256 } from '../pki/hash.js';
import type { Answer } from './answer.js';
import { TestAuthority } from './authority.js';
import { digitallySigned, EMPTY, encodeLeaf, encodeSct, leafIndexExtension } from './ct-encoding.js';
import { SigningKey } from './keys.js';
import { LogTree } from './log-tree.js';
import type { Filler, LogView, ReadApi, StoredEntry } from './read-api.js';
import { Rfc6962Api } from './rfc6962-api.js';
import { StaticApi } from './static-api.js';
import type { TestIssuance } from './test-issuance.js';

export type LogProtocol = 'rfc6962' | 'static';

export interface TestLogOptions {
  protocol: LogProtocol;
  clock: Clock;
  /** Its path on a server and part of its origin. By default it follows from the key. */
  name?: string;
  /** Give another log's key to make a fork of that log. */
  key?: SigningKey;
  /** The log begins with this many copies of one certificate for `filler.test`, which take no memory. */
  filler?: number;
  /** The most entries in one `get-entries` answer: 256 by default. */
  pageSize?: number;
  /** Whether a page stops at the next multiple of `pageSize`, as it does by default. */
  alignPages?: boolean;
  /** Whether data tiles are sent compressed, asked or not, as they are by default. */
  gzip?: boolean;
  /** Fields to add to its entry in a log list, or to replace there, such as `state` or `temporal_interval`. */
  listing?: Record<string, unknown>;
}

/** What to log. Nothing is checked, so the body may be garbage and the chain somebody else's. */
export interface Submission {
  /** A certificate, or with `issuerKeyHash` a precertificate's TBS. */
  body: Buffer;
  issuerKeyHash?: Buffer;
  precertificate?: Buffer;
  chain?: readonly Buffer[];
  /** By default the clock's time. */
  timestamp?: number;
}

export interface Receipt {
  readonly index: number;
  readonly leafInput: Buffer;
  /** The SignedCertificateTimestamp. It is signed when it is read. */
  readonly sct: Buffer;
}

/** A Certificate Transparency log in memory. An entry is published as soon as it is added, unless the log is held. */
export class TestLog implements LogView {
  readonly protocol: LogProtocol;
  readonly name: string;
  readonly key: SigningKey;
  readonly logId: Buffer;
  readonly origin: string;
  readonly tree: LogTree;
  readonly publishedSizes = new Set<number>();
  pageSize: number;
  alignPages: boolean;
  private readonly api: ReadApi;
  private held: { size: number; headOnly: boolean } | undefined;
  private latestHead: TreeHead | undefined;
  private latestEntryTime = 0;

  constructor(private readonly options: TestLogOptions) {
    this.protocol = options.protocol;
    this.key = options.key ?? SigningKey.generate();
    this.logId = sha256(this.key.publicKey);
    this.name = options.name ?? `log-${this.logId.toString('hex', 0, 4)}`;
    this.origin = `ct.example/${this.name}`;
    this.pageSize = options.pageSize ?? 256;
    this.alignPages = options.alignPages ?? true;
    const filler = options.filler ? makeFiller(options.filler, this.key) : undefined;
    this.tree = new LogTree(filler?.count, filler && leafHash(filler.entry.leafInput));
    this.api =
      this.protocol === 'static' ? new StaticApi(this, filler, options.gzip ?? true) : new Rfc6962Api(this, filler);
  }

  /** How many entries it has, published or not. */
  get size(): number {
    return this.tree.size;
  }

  get servedSize(): number {
    return this.held && !this.held.headOnly ? this.held.size : this.size;
  }

  /** Logs the precertificate. The issuance's certificate will embed this log's SCT, unless it has been read already. */
  addPrecertificate(issuance: TestIssuance, overrides: Partial<Submission> = {}): Receipt {
    const { tbs, issuerKeyHash, precertificate, precertificateChain } = issuance;
    const receipt = this.add({ body: tbs, issuerKeyHash, precertificate, chain: precertificateChain, ...overrides });
    issuance.receive(receipt);
    return receipt;
  }

  addCertificate(issuance: TestIssuance, overrides: Partial<Submission> = {}): Receipt {
    return this.add({ body: issuance.certificate, chain: issuance.chain, ...overrides });
  }

  add({ body, issuerKeyHash, precertificate, chain = [], timestamp = this.now() }: Submission): Receipt {
    const extensions = this.protocol === 'static' ? leafIndexExtension(this.size) : EMPTY;
    const leafInput = encodeLeaf(timestamp, body, issuerKeyHash, extensions);
    const index = this.addLeaf({ leafInput, chain, precertificate: issuerKeyHash && (precertificate ?? EMPTY) });
    this.latestEntryTime = Math.max(this.latestEntryTime, timestamp);
    const { logId, key } = this;
    let sct: Buffer | undefined;
    return {
      index,
      leafInput,
      get sct(): Buffer {
        sct ??= encodeSct(logId, timestamp, extensions, digitallySigned(key, leafInput));
        return sct;
      },
    };
  }

  /** Logs any bytes as a whole MerkleTreeLeaf, and returns its index. A static log drops the first two. */
  addLeaf(entry: StoredEntry): number {
    this.api.append(entry);
    this.tree.append(leafHash(entry.leafInput));
    return this.size - 1;
  }

  /**
   * Answers as a log of `size` entries would, however many it has or gains, until it is held again or released.
   * With `headOnly`, only the head stays behind, and later entries, proofs and tiles are served.
   */
  hold(size = this.size, { headOnly = false } = {}): void {
    if (!(size >= 0 && size <= this.size)) throw new RangeError(`cannot hold a log of ${this.size} entries at ${size}`);
    this.held = { size, headOnly };
    this.publishedSizes.add(size);
  }

  release(): void {
    this.held = undefined;
  }

  /** The head that it publishes. Like a real log, it signs an unchanged tree again as time passes. */
  head(): TreeHead {
    const size = this.held?.size ?? this.size;
    const now = this.now();
    const latest = this.latestHead;
    if (latest?.size === size && now < latest.timestamp + SECOND) return latest;
    // RFC 6962 section 3.5: later than the head before, and no earlier than any entry.
    const timestamp = Math.max(now, this.latestEntryTime, latest ? latest.timestamp + 1 : 0);
    this.latestHead = this.signHead({ size, root: this.tree.root(size), timestamp });
    this.publishedSizes.add(size);
    return this.latestHead;
  }

  /** Signs any head, true or not, without publishing it. */
  signHead({ size, root, timestamp }: Omit<TreeHead, 'signature'>): TreeHead {
    return { size, root, timestamp, signature: digitallySigned(this.key, treeHeadMessage({ size, root, timestamp })) };
  }

  /** Its entry in a log list's `logs` or `tiled_logs`, given the URL at which it is read. */
  listing(baseUrl: string): Record<string, unknown> {
    const url = baseUrl.endsWith('/') ? baseUrl : `${baseUrl}/`;
    return {
      description: this.name,
      log_id: this.logId.toString('base64'),
      key: this.key.publicKey.toString('base64'),
      // The submission URL only names the log, which is why it can be the same wherever the log is served.
      ...(this.protocol === 'static'
        ? { submission_url: `https://${this.origin}/`, monitoring_url: url, mmd: 60 }
        : { url, mmd: 86400 }),
      state: { usable: { timestamp: formatTime(FOUNDED) } },
      ...this.options.listing,
    };
  }

  /** Answers a GET of `path`, which is relative to the log's URL: `ct/v1/get-sth`, say, or `tile/data/000`. */
  respond(path: string, query: URLSearchParams | string = ''): Answer {
    return this.api.respond(path.replace(/^\//, ''), new URLSearchParams(query));
  }

  private now(): number {
    return Math.floor(this.options.clock());
  }
}

const FOUNDED = Date.UTC(2020, 0);

// Logs that share a key share their filler, so that a fork can begin after it.
const fillerEntries = new WeakMap<SigningKey, StoredEntry>();

/** Identical entries cannot each name their index, so they have the form of entries archived from an RFC 6962 log. */
function makeFiller(count: number, key: SigningKey): Filler {
  let entry = fillerEntries.get(key);
  if (!entry) {
    const validity = { notBefore: FOUNDED, notAfter: Date.UTC(2049, 0) };
    const { certificate, chain } = TestAuthority.root().issue({ dnsNames: ['filler.test'], ...validity });
    entry = { leafInput: encodeLeaf(FOUNDED, certificate, undefined, EMPTY), chain };
    fillerEntries.set(key, entry);
  }
  return { count, entry };
}
