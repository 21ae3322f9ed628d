// The read API of RFC 6962 section 4.
import { hasCode } from '../core/errors.js';
import { type EncodedEntries, scanEntries } from '../pki/ct/get-entries.js';
import { extraChain, extraPrecertificate, PRECERT_ENTRY } from '../pki/ct/leaf.js';
import { bytesField, hashesField, malformedLogData, parseJsonObject } from '../pki/ct/malformed.js';
import { consistencyRanges, Frontier, inclusionRanges, type LeafRange, leafHash } from '../pki/ct/merkle.js';
import { parseTreeHead, type TreeHead } from '../pki/ct/tree-head.js';
import type { LogEntry } from './entry-sink.js';
import { type Effort, type Get, isDeclined, type LogClient, StatusError } from './log-client.js';
import { type LogReader, type Page, PageBuilder, type PageRequest, type Proof } from './log-reader.js';
import { PageBuffers } from './page-buffers.js';
import { PageSize } from './page-size.js';
import { RecentChains } from './recent-chains.js';

export class Rfc6962Reader implements LogReader {
  readonly wireBytesPerEntry = 1500;
  private readonly sizing = new PageSize();
  private readonly buffers = new PageBuffers();
  private readonly chains = new RecentChains();
  private readonly client: LogClient;

  constructor(client: LogClient) {
    this.client = client;
  }

  get pageSize(): number {
    return this.sizing.size;
  }

  heads(signal: AbortSignal): Promise<{ heads: TreeHead[]; answer: string }> {
    return this.client.persist(async (get) => {
      const answer = (await get('ct/v1/get-sth')).toString();
      return { heads: [parseTreeHead(answer)], answer };
    }, signal);
  }

  page<Item>({ start, end, select }: PageRequest<Item>, signal: AbortSignal): Promise<Page<Item>> {
    return this.buffers.lend(async (space) => {
      const attempt = (get: Get): Promise<EncodedEntries> => this.entries((path) => get(path, space), start, end);
      const encoded = await this.client.persist(attempt, signal);
      const entry = new EncodedEntry(encoded, start, this.chains);
      const builder = new PageBuilder(entry.count, select);
      for (let i = 0; i < entry.count; i++) builder.add(entry, entry.moveTo(i));
      return builder.finish(encoded.text.length);
    });
  }

  consistency(size: number, head: TreeHead, signal: AbortSignal, effort?: Effort): Promise<Buffer[]> {
    return this.client.persist((get) => getConsistency(get, size, head), signal, effort);
  }

  prefixProof(size: number, lastLeaf: Buffer, head: TreeHead, signal: AbortSignal, effort?: Effort): Promise<Proof> {
    return this.client.persist<Proof>(
      async (get) => {
        try {
          return { kind: 'consistency', hashes: await getConsistency(get, size, head) };
        } catch (error) {
          // A log need only prove consistency between sizes that it has signed.
          if (!isDeclined(error)) throw error;
          return { kind: 'inclusion', hashes: await getAuditPath(get, lastLeaf, size - 1, head) };
        }
      },
      signal,
      effort,
    );
  }

  frontier(head: TreeHead, signal: AbortSignal): Promise<Frontier> {
    const index = head.size - 1;
    return this.client.persist(async (get) => {
      const { leaf, path } = await getLeafAndPath(get, index, head).catch(async (error) => {
        // Not every log has that route, and those without it fail in many ways.
        if (!hasCode(error, 'http_status', 'malformed_log_data')) throw error;
        const entry = new EncodedEntry(await getEntries(get, index, 1), index, this.chains);
        entry.moveTo(0);
        const leaf = leafHash(entry.leafInput);
        return { leaf, path: await getAuditPath(get, leaf, index, head) };
      });
      return Frontier.endingAt(leaf, index, path, head.size);
    }, signal);
  }

  /** The page size is read at each attempt, so a retry asks for less if that may help. */
  private async entries(get: Get, start: number, end: number): Promise<EncodedEntries> {
    const asked = Math.min(end - start, this.sizing.size);
    try {
      const entries = await getEntries(get, start, asked);
      this.sizing.answered(start, asked, entries.offsets.length / 4);
      return entries;
    } catch (error) {
      if (suggestsSmallerPage(error)) this.sizing.struggled(asked, hasCode(error, 'timeout'));
      throw error;
    }
  }
}

function suggestsSmallerPage(error: unknown): boolean {
  if (error instanceof StatusError) return error.status === 504 || error.status === 413;
  return hasCode(error, 'response_cut', 'response_too_large', 'timeout', 'malformed_log_data');
}

async function getEntries(get: Get, start: number, asked: number): Promise<EncodedEntries> {
  const entries = scanEntries(await get(`ct/v1/get-entries?start=${start}&end=${start + asked - 1}`));
  const count = entries.offsets.length / 4;
  if (count === 0 || count > asked) malformedLogData(`it gave ${count} entries when asked for ${asked}`);
  return entries;
}

async function getConsistency(get: Get, size: number, head: TreeHead): Promise<Buffer[]> {
  const answer = parseJsonObject(await get(`ct/v1/get-sth-consistency?first=${size}&second=${head.size}`));
  return proofField(answer, 'consistency', consistencyRanges(size, head.size));
}

async function getAuditPath(get: Get, leaf: Buffer, index: number, head: TreeHead): Promise<Buffer[]> {
  const hash = encodeURIComponent(leaf.toString('base64'));
  const answer = parseJsonObject(await get(`ct/v1/get-proof-by-hash?hash=${hash}&tree_size=${head.size}`));
  // One leaf can occur twice.
  if (answer.leaf_index !== index) malformedLogData(`the proof is not for entry ${index}`);
  return proofField(answer, 'audit_path', inclusionRanges(index, head.size));
}

async function getLeafAndPath(get: Get, index: number, head: TreeHead): Promise<{ leaf: Buffer; path: Buffer[] }> {
  const answer = parseJsonObject(await get(`ct/v1/get-entry-and-proof?leaf_index=${index}&tree_size=${head.size}`));
  const leaf = leafHash(bytesField(answer.leaf_input, 'leaf_input'));
  return { leaf, path: proofField(answer, 'audit_path', inclusionRanges(index, head.size)) };
}

/** A lagging front end may answer for a smaller tree. A proof of the wrong length is thus a failure and not a lie. */
function proofField(answer: Record<string, unknown>, name: string, expected: LeafRange[]): Buffer[] {
  const hashes = hashesField(answer[name], name);
  if (hashes.length !== expected.length)
    malformedLogData(`${name} has ${hashes.length} hashes, not ${expected.length}`);
  return hashes;
}

/** One entry of a page after another, decoded into buffers that are reused. The chain stays base64 unless asked for. */
class EncodedEntry implements LogEntry {
  readonly count: number;
  index = 0;
  leafInput: Buffer = Buffer.alloc(0);
  private leafSpace = Buffer.alloc(0);
  private extraSpace = Buffer.alloc(0);
  private extraStart = 0;
  private extraEnd = 0;
  private readonly page: EncodedEntries;
  private readonly start: number;
  private readonly chains: RecentChains;

  constructor(page: EncodedEntries, start: number, chains: RecentChains) {
    this.chains = chains;
    this.page = page;
    this.start = start;
    this.count = page.offsets.length / 4;
  }

  /** Returns the leaf with a zero byte before it. */
  moveTo(position: number): Buffer {
    const { text, offsets } = this.page;
    const leaf = text.toString('latin1', offsets[position * 4], offsets[position * 4 + 1]);
    if (this.leafSpace.length <= leaf.length) this.leafSpace = Buffer.alloc(2 * leaf.length + 1);
    const end = 1 + this.leafSpace.write(leaf, 1, 'base64');
    this.index = this.start + position;
    this.leafInput = this.leafSpace.subarray(1, end);
    this.extraStart = offsets[position * 4 + 2] as number;
    this.extraEnd = offsets[position * 4 + 3] as number;
    return this.leafSpace.subarray(0, end);
  }

  precertificate(): Buffer {
    const header = this.decodeExtra(3);
    return extraPrecertificate(header.length < 3 ? header : this.decodeExtra(3 + header.readUIntBE(0, 3)));
  }

  async chain(): Promise<Buffer[]> {
    try {
      if (this.leafInput[11] === PRECERT_ENTRY) return extraChain(this.copyExtra(), true);
      return this.chains.decode(this.page.text, this.extraStart, this.extraEnd);
    } catch {
      return [];
    }
  }

  async extraData(): Promise<Buffer> {
    return this.copyExtra();
  }

  private copyExtra(): Buffer {
    return Buffer.from(this.page.text.toString('latin1', this.extraStart, this.extraEnd), 'base64');
  }

  private decodeExtra(length: number): Buffer {
    const end = Math.min(this.extraEnd, this.extraStart + Math.ceil(length / 3) * 4);
    const encoded = this.page.text.toString('latin1', this.extraStart, end);
    if (this.extraSpace.length < encoded.length) this.extraSpace = Buffer.alloc(2 * encoded.length);
    return this.extraSpace.subarray(0, this.extraSpace.write(encoded, 'base64'));
  }
}
