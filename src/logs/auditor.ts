// The checks that stand between what a log says and what is believed (RFC 6962 section 5.4).
import type { KeyObject } from 'node:crypto';
import { hasCode } from '../core/errors.js';
import { SECOND } from '../core/time.js';
import { Frontier, HASH_SIZE, verifyConsistency, verifyInclusion } from '../pki/ct/merkle.js';
import { type TreeHead, treeHeadJson, verifyTreeHead } from '../pki/ct/tree-head.js';
import type { Effort } from './log-client.js';
import { inBase64, LogLie } from './log-lie.js';
import type { LogReader, Proof } from './log-reader.js';

const MAX_ANSWER_KEPT = 100_000;
const LAG_EFFORT: Effort = { attempts: 4, timeoutMs: 5 * SECOND };

/** A run of downloaded entries: the tree before it, its leaf hashes, and the tree after it. */
export interface Extension {
  start: number;
  before: Buffer;
  leafHashes: Buffer[];
  after: Frontier;
}

export class Auditor {
  private readonly reader: LogReader;
  private readonly key: KeyObject;

  constructor(reader: LogReader, key: KeyObject) {
    this.reader = reader;
    this.key = key;
  }

  /** The log's current head, with a good signature and of one history with `known`. It may be the smaller. */
  async currentHead(known: TreeHead | undefined, signal: AbortSignal): Promise<TreeHead> {
    const { heads, answer } = await this.reader.heads(signal);
    const head = heads.find((candidate) => verifyTreeHead(candidate, this.key));
    if (!head) {
      const evidence = { answer: answer.slice(0, MAX_ANSWER_KEPT) };
      throw new LogLie('log_bad_signature', "its tree head has no good signature by the log's key", evidence);
    }
    if (head.size === 0) await this.requireConsistent(head, head, signal);
    if (!known) return head;
    if (head.size >= known.size) {
      await this.requireConsistent(known, head, signal);
    } else {
      await this.requireConsistent(head, known, signal, LAG_EFFORT).catch((error) => {
        if (!hasCode(error, 'log_unreachable')) throw error;
        // A front end that lags cannot prove anything about the larger tree, but then its head is also the older.
        if (head.timestamp <= known.timestamp) return;
        throw new LogLie('log_inconsistent', `it signed a tree of ${head.size} after its tree of ${known.size}`, {
          earlier_head: treeHeadJson(known),
          later_head: treeHeadJson(head),
        });
      });
    }
    return head;
  }

  /** The frontier at the end of the log, shown to give the head's root. */
  async frontierAt(head: TreeHead, signal: AbortSignal): Promise<Frontier> {
    const frontier = head.size === 0 ? new Frontier() : await this.reader.frontier(head, signal);
    if (frontier.root.equals(head.root)) return frontier;
    throw new LogLie('log_altered_entries', 'the hashes that it serves for its end do not give its signed root', {
      head: treeHeadJson(head),
      frontier: frontier.hashes.toString('base64'),
    });
  }

  /** Returns only if the extended tree is the head's tree or a prefix of it. */
  async prove(
    { start, before, leafHashes, after }: Extension,
    head: TreeHead,
    signal: AbortSignal,
    effort?: Effort,
  ): Promise<void> {
    const lastLeaf = (leafHashes.at(-1) as Buffer).subarray(-HASH_SIZE);
    const proof: Proof =
      after.size === head.size
        ? { kind: 'consistency', hashes: [] }
        : await this.reader.prefixProof(after.size, lastLeaf, head, signal, effort);
    if (provesPrefix(proof, after, lastLeaf, head)) return;
    throw new LogLie(
      'log_altered_entries',
      `its entries ${start} to ${after.size - 1} do not match its signed tree head`,
      {
        head: treeHeadJson(head),
        start,
        frontier: before.toString('base64'),
        leaf_hashes: Buffer.concat(leafHashes).toString('base64'),
        [proof.kind]: inBase64(proof.hashes),
      },
    );
  }

  private async requireConsistent(
    earlier: TreeHead,
    later: TreeHead,
    signal: AbortSignal,
    effort?: Effort,
  ): Promise<void> {
    const needsProof = earlier.size > 0 && earlier.size < later.size;
    const proof = needsProof ? await this.reader.consistency(earlier.size, later, signal, effort) : [];
    if (verifyConsistency(earlier, later, proof)) return;
    throw new LogLie(
      'log_inconsistent',
      `it signed a tree of ${later.size} that does not extend its tree of ${earlier.size}`,
      {
        earlier_head: treeHeadJson(earlier),
        later_head: treeHeadJson(later),
        consistency: inBase64(proof),
      },
    );
  }
}

function provesPrefix({ kind, hashes }: Proof, tree: Frontier, lastLeaf: Buffer, head: TreeHead): boolean {
  if (kind === 'consistency') return verifyConsistency(tree, head, hashes);
  // An audit path vouches for the last leaf alone, unless its left side is also the tree that we computed.
  const index = tree.size - 1;
  return (
    verifyInclusion(lastLeaf, index, hashes, head) &&
    Frontier.endingAt(lastLeaf, index, hashes, head.size).root.equals(tree.root)
  );
}
