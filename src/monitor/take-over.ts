// Continues each log from where Cert Spotter had verified it.
import { join } from 'node:path';
import type { Database } from '../db/database.js';
import { readProperty, writeProperty } from '../db/properties.js';
import * as store from '../logs/log-store.js';
import type { ListedLog } from '../pki/ct/log-list.js';
import { countField, hashesField, parseJsonObject } from '../pki/ct/malformed.js';
import { Frontier } from '../pki/ct/merkle.js';
import { parseTreeHead, type TreeHead, verifyTreeHead } from '../pki/ct/tree-head.js';
import { importPublicKey } from '../pki/signature.js';
import { readStateFile, type StateDirectory, unusable } from './state-directory.js';

export interface SavedPosition {
  frontier: Frontier;
  head: TreeHead;
  /** Cert Spotter notifies before it verifies, so it has announced the entries up to here. */
  downloaded: number;
  lastSuccess: number | undefined;
}

/** For a log that was begun at its start and has nothing verified yet. Every true head extends it. */
const EMPTY_HEAD: TreeHead = { size: 0, root: new Frontier().root, timestamp: 0, signature: Buffer.alloc(0) };

/** Undefined if Cert Spotter has not begun this log. */
export async function readSavedPosition(directory: StateDirectory, log: ListedLog): Promise<SavedPosition | undefined> {
  const folder = directory.logFolder(log.logId);
  const [state, tree, head] = await Promise.all(
    ['state.json', 'tree.json', 'sth.json'].map((name) => readStateFile(join(folder, name))),
  );
  // Before 0.15, the two parts had a file each.
  const text = state ?? (tree && head && `{"verified_position":${tree},"verified_sth":${head}}`);
  try {
    return text === undefined ? undefined : parsePosition(text, log.key);
  } catch (cause) {
    throw unusable(`cannot take over the position in ${folder} (remove that folder to begin the log anew)`, cause);
  }
}

export function parsePosition(text: string, logKey: Buffer): SavedPosition {
  let state: Record<string, unknown>;
  try {
    state = parseJsonObject(text);
  } catch (cause) {
    throw new Error('it is not a JSON object', { cause });
  }
  const frontier = parseTree(state.verified_position);
  const head = state.verified_sth ? parseTreeHead(JSON.stringify(state.verified_sth)) : EMPTY_HEAD;
  if (head !== EMPTY_HEAD && !verifyTreeHead(head, importPublicKey(logKey))) {
    throw new Error("its tree head has no good signature by the log's key");
  }
  if (frontier.size !== head.size || !frontier.root.equals(head.root)) {
    throw new Error('its verified position does not give the root of its tree head');
  }
  const downloaded = parseTree(state.download_position ?? state.verified_position).size;
  const lastSuccess = Date.parse(String(state.last_success));
  return { frontier, head, downloaded, lastSuccess: lastSuccess > 0 ? lastSuccess : undefined };
}

function parseTree(value: unknown): Frontier {
  const { size, nodes } = (value ?? {}) as Record<string, unknown>;
  return new Frontier(countField(size, 'size'), Buffer.concat(hashesField(nodes, 'nodes')));
}

/**
 * Resolves to the position that was taken over, if any. Cert Spotter may have gone further since an earlier take-over,
 * and that counts too. But a log that we began ourselves it may have begun later, and the gap must not be skipped.
 */
export async function takeOver(
  database: Database,
  directory: StateDirectory,
  log: store.FollowedLog,
  now: number,
): Promise<number | undefined> {
  const property = `taken over ${log.logId}`;
  const position = (await store.loadState(database.queries, log.id))?.frontier.size;
  if (position !== undefined && (await readProperty(database.queries, property)) === undefined) return undefined;
  const saved = await readSavedPosition(directory, log);
  if (!saved || saved.frontier.size <= (position ?? -1)) return undefined;
  const { frontier, head, lastSuccess = now } = saved;
  await database.transaction(async (transaction) => {
    if (position === undefined) {
      await store.beginLog(transaction, log.id, { frontier, head }, lastSuccess);
      await writeProperty(transaction, property, 'yes');
    } else {
      await store.saveHead(transaction, log.id, head);
      await store.advance(transaction, { log: log.id, start: position, end: frontier.size, frontier: frontier.hashes });
    }
  });
  return frontier.size;
}
