// The one seam between following logs and storing what they hold.

/** An entry that is not proven yet. The object and its buffers are reused, so they are valid only during `select`. */
export interface LogEntry {
  readonly index: number;
  readonly leafInput: Buffer;
  /** The precertificate served beside a precertificate's leaf. The tree does not cover it. May throw. */
  precertificate(): Buffer;
  /** As much of the chain as can be had, issuer first. The tree does not cover it. The result may be kept. */
  chain(): Promise<Buffer[]>;
  /** Its RFC 6962 `extra_data`, with the whole chain. The result may be kept. Rejects if a static log lacks an issuer. */
  extraData(): Promise<Buffer>;
}

/** Entries that lie under a head with a good signature. */
export interface ProvenBatch<Item> {
  /** The id of the log's row. */
  log: number;
  items: Item[];
  /** The size of the first head that was seen of the log. Entries below it were there before we came. */
  firstSize: number;
  /** The entries that it spans, and the tree after them. Pass the batch to `advance` when its items are stored. */
  start: number;
  end: number;
  frontier: Uint8Array;
}

export type EntrySelector<Item> = (entry: LogEntry) => Item | Promise<Item> | undefined;

export interface EntrySink<Item> {
  /** Called between fetching a head and reading its entries, so it sees any wish that is older than one of them. */
  prepare?(): Promise<void>;
  /** Takes what is worth keeping from an entry as it arrives, so that the rest of its page can be dropped at once. */
  select: EntrySelector<Item>;
  /** Roughly how much memory an item holds. By default that of an ordinary certificate. */
  sizeOf?(item: Item): number;
  /** Resolves when there is room for more. Batches are committed in the order in which they were accepted. */
  accept(batch: ProvenBatch<Item>): Promise<void>;
  /** Resolves when everything accepted so far is committed. */
  flush(): Promise<void>;
}
