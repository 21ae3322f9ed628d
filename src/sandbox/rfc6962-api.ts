// The read API of RFC 6962 section 4.
import { HASH_SIZE } from '../pki/ct/merkle.js';
import { treeHeadJson } from '../pki/ct/tree-head.js';
import { type Answer, answer, jsonAnswer, notFound, textAnswer } from './answer.js';
import { EMPTY, uint, vector } from './ct-encoding.js';
import type { Filler, LogView, ReadApi, StoredEntry } from './read-api.js';

/** An entry's JSON, split where the base64 of its chain begins, so that all entries of a CA share the second part. */
type EntryJson = readonly [own: Buffer, shared: Buffer];

interface EncodedChain {
  bytes: Buffer;
  /** The end of the JSON, for each count of bytes that go to complete the last base64 group before the chain. */
  endings: Buffer[];
}

const OPENING = Buffer.from('{"entries":[');
const COMMA = Buffer.from(',');
const CLOSING = Buffer.from(']}');

class BadRequest extends Error {}

const base64List = (hashes: Buffer[]): string[] => hashes.map((hash) => hash.toString('base64'));

export class Rfc6962Api implements ReadApi {
  private readonly entries: EntryJson[] = [];
  private readonly chains = new WeakMap<readonly Buffer[], EncodedChain>();
  private readonly roots = new Set<string>();
  private readonly fillerCount: number;
  private readonly fillerJson: EntryJson | undefined;

  constructor(
    private readonly log: LogView,
    filler: Filler | undefined,
  ) {
    this.fillerCount = filler?.count ?? 0;
    this.fillerJson = filler && this.encode(filler.entry);
  }

  append(entry: StoredEntry): void {
    this.entries.push(this.encode(entry));
  }

  respond(path: string, query: URLSearchParams): Answer {
    try {
      return this.dispatch(path, query);
    } catch (error) {
      if (error instanceof BadRequest) return textAnswer(400, `${error.message}\n`);
      throw error;
    }
  }

  private dispatch(path: string, query: URLSearchParams): Answer {
    const count = (name: string): number => {
      const text = query.get(name) ?? '';
      if (!/^\d{1,15}$/.test(text)) throw new BadRequest(`${name} must be a whole number`);
      return Number(text);
    };
    switch (path) {
      case 'ct/v1/get-sth':
        return jsonAnswer(treeHeadJson(this.log.head()));
      case 'ct/v1/get-entries':
        return this.page(count('start'), count('end'));
      case 'ct/v1/get-sth-consistency':
        return this.consistency(count('first'), count('second'));
      case 'ct/v1/get-proof-by-hash':
        return this.proofByHash(Buffer.from(query.get('hash') ?? '', 'base64'), count('tree_size'));
      case 'ct/v1/get-entry-and-proof':
        return this.entryAndProof(count('leaf_index'), count('tree_size'));
      case 'ct/v1/get-roots':
        return jsonAnswer({ certificates: [...this.roots] });
      default:
        return notFound();
    }
  }

  private page(start: number, last: number): Answer {
    if (start > last) throw new BadRequest('start is after end');
    this.needSize(start + 1, 'leaves');
    const { pageSize, alignPages, servedSize } = this.log;
    const end = Math.min(last + 1, servedSize, start + pageSize - (alignPages ? start % pageSize : 0));
    const parts: Buffer[] = [OPENING];
    for (let index = start; index < end; index++) parts.push(...this.entry(index), index + 1 < end ? COMMA : CLOSING);
    return answer(200, 'application/json', Buffer.concat(parts));
  }

  private consistency(first: number, second: number): Answer {
    if (first > second) throw new BadRequest('first is larger than second');
    this.needSize(second, 'a proof');
    return jsonAnswer({ consistency: base64List(this.log.tree.consistencyProof(first, second)) });
  }

  private proofByHash(hash: Buffer, size: number): Answer {
    if (hash.length !== HASH_SIZE) throw new BadRequest('hash must be a SHA-256 hash in URL-escaped base64');
    this.needSize(size, 'a proof');
    const index = this.log.tree.indexOf(hash);
    if (index === undefined || index >= size) return notFound();
    return jsonAnswer({ leaf_index: index, audit_path: base64List(this.log.tree.inclusionProof(index, size)) });
  }

  private entryAndProof(index: number, size: number): Answer {
    if (index >= size) throw new BadRequest('leaf_index is not in a tree of that size');
    this.needSize(size, 'a proof');
    const entry = JSON.parse(this.entry(index).join(''));
    return jsonAnswer({ ...entry, audit_path: base64List(this.log.tree.inclusionProof(index, size)) });
  }

  /** Fails in the words of a lagging Trillian front end, which monitors meet in practice. */
  private needSize(size: number, what: string): void {
    const { servedSize } = this.log;
    if (size > servedSize) throw new BadRequest(`need tree size: ${size} to get ${what} but only got: ${servedSize}`);
  }

  private entry(index: number): EntryJson {
    return (index < this.fillerCount ? this.fillerJson : this.entries[index - this.fillerCount]) as EntryJson;
  }

  private encode({ leafInput, chain, precertificate }: StoredEntry): EntryJson {
    const { bytes, endings } = this.encodeChain(chain);
    const borrowed = (3 - ((precertificate?.length ?? 0) % 3)) % 3;
    const extra = precertificate
      ? Buffer.concat([uint(3, precertificate.length), precertificate, bytes.subarray(0, borrowed)])
      : EMPTY;
    const json = `{"leaf_input":"${leafInput.toString('base64')}","extra_data":"${extra.toString('base64')}`;
    // Memory of its own: a slice of Node's shared pool would keep the garbage around it alive.
    const own = Buffer.allocUnsafeSlow(json.length);
    own.write(json, 'latin1');
    return [own, endings[borrowed] as Buffer];
  }

  private encodeChain(chain: readonly Buffer[]): EncodedChain {
    let encoded = this.chains.get(chain);
    if (!encoded) {
      const bytes = vector(3, ...chain.map((certificate) => vector(3, certificate)));
      encoded = { bytes, endings: [0, 1, 2].map((from) => Buffer.from(`${bytes.toString('base64', from)}"}`)) };
      this.chains.set(chain, encoded);
      for (const root of chain.slice(-1)) this.roots.add(root.toString('base64'));
    }
    return encoded;
  }
}
