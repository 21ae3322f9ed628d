import { type KeyObject, verify } from 'node:crypto';
import { bytesField, countField, parseJsonObject } from './malformed.js';
import { HASH_SIZE, type TreeState } from './merkle.js';

/** A signed tree head (RFC 6962 section 3.5). A static log's checkpoint carries the same. */
export interface TreeHead extends TreeState {
  timestamp: number;
  /** A TLS DigitallySigned: hash, algorithm, length and signature. */
  signature: Buffer;
}

/** Reads a `get-sth` answer. It does not check the signature. */
export function parseTreeHead(body: Buffer | string): TreeHead {
  const fields = parseJsonObject(body);
  return {
    size: countField(fields.tree_size, 'tree_size'),
    timestamp: countField(fields.timestamp, 'timestamp'),
    root: bytesField(fields.sha256_root_hash, 'sha256_root_hash', HASH_SIZE),
    signature: bytesField(fields.tree_head_signature, 'tree_head_signature'),
  };
}

/** The head in the form of a `get-sth` answer. */
export function treeHeadJson({ size, timestamp, root, signature }: TreeHead): Record<string, string | number> {
  return {
    tree_size: size,
    timestamp,
    sha256_root_hash: root.toString('base64'),
    tree_head_signature: signature.toString('base64'),
  };
}

/** The bytes that the log signs. */
export function treeHeadMessage({ size, timestamp, root }: Omit<TreeHead, 'signature'>): Buffer {
  const header = Buffer.alloc(18);
  header[1] = 1;
  header.writeBigUInt64BE(BigInt(timestamp), 2);
  header.writeBigUInt64BE(BigInt(size), 10);
  return Buffer.concat([header, root]);
}

const SHA256 = 4;
const ALGORITHM_OF_KEY: Record<string, number> = { rsa: 1, ec: 3 };

export function verifyTreeHead(head: TreeHead, key: KeyObject): boolean {
  const { signature } = head;
  return (
    signature.length > 4 &&
    signature[0] === SHA256 &&
    signature[1] === ALGORITHM_OF_KEY[key.asymmetricKeyType ?? ''] &&
    signature.readUInt16BE(2) === signature.length - 4 &&
    verify('sha256', treeHeadMessage(head), key, signature.subarray(4))
  );
}
