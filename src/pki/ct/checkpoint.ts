// Checkpoints of static logs (c2sp.org/static-ct-api, tlog-checkpoint and signed-note).
import { quote } from '../../core/text.js';
import { sha256 } from '../hash.js';
import { bytesField, countField, malformedLogData } from './malformed.js';
import { HASH_SIZE } from './merkle.js';
import type { TreeHead } from './tree-head.js';

const MAX_SIGNATURES = 100;

/** The name that a log signs under: its submission URL without the scheme or a final slash. */
export function checkpointOrigin(submissionUrl: string): string {
  return submissionUrl.replace(/^https?:\/\//, '').replace(/\/$/, '');
}

export function checkpointKeyId(origin: string, logId: Uint8Array): Buffer {
  return sha256(Buffer.concat([Buffer.from(`${origin}\n\x05`), logId])).subarray(0, 4);
}

/**
 * One head for each signature line that bears the log's name and key id; other lines are for other readers.
 * The signatures are not checked here.
 */
export function parseCheckpoint(body: Buffer | string, origin: string, logId: Uint8Array): TreeHead[] {
  const text = body.toString();
  const divide = text.lastIndexOf('\n\n');
  if (divide < 0 || !text.endsWith('\n')) malformedLogData('the answer is not a whole checkpoint');
  // Further lines of text are not covered by this kind of signature, so they are ignored.
  const [name = '', sizeLine = '', rootLine] = text.slice(0, divide).split('\n', 3);
  if (!/^(?:0|[1-9]\d{0,15})$/.test(sizeLine)) malformedLogData('the answer is not a checkpoint');
  if (name !== origin) malformedLogData(`the checkpoint is for ${quote(name)}, not ${quote(origin)}`);
  const size = countField(Number(sizeLine), "the checkpoint's size");
  const root = bytesField(rootLine, "the checkpoint's root hash", HASH_SIZE);

  const prefix = `\u2014 ${origin} `;
  const keyId = checkpointKeyId(origin, logId);
  const heads: TreeHead[] = [];
  for (const line of text.slice(divide + 2).split('\n', MAX_SIGNATURES)) {
    if (!line.startsWith(prefix)) continue;
    const blob = Buffer.from(line.slice(prefix.length), 'base64');
    if (blob.length < 12 || !blob.subarray(0, 4).equals(keyId)) continue;
    const timestamp = Number(blob.readBigUInt64BE(4));
    if (Number.isSafeInteger(timestamp)) heads.push({ size, root, timestamp, signature: blob.subarray(12) });
  }
  return heads;
}
