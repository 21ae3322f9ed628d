import { CertwrightError } from '../../core/errors.js';

export function malformedLogData(reason: string): never {
  throw new CertwrightError('malformed_log_data', reason);
}

/** Parses a log's JSON answer into an object whose fields are still to be checked. */
export function parseJsonObject(body: Buffer | string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(body.toString());
  } catch {
    const isHtml = /^\s*</.test(body.slice(0, 64).toString());
    malformedLogData(isHtml ? 'the answer is HTML where JSON was due' : 'the answer is not valid JSON');
  }
  if (typeof value !== 'object' || value === null) malformedLogData('the answer is not a JSON object');
  return value as Record<string, unknown>;
}

export function bytesField(value: unknown, name: string, length?: number): Buffer {
  const bytes = typeof value === 'string' ? Buffer.from(value, 'base64') : undefined;
  if (!bytes || (length !== undefined && bytes.length !== length)) malformedLogData(`${name} is missing or invalid`);
  return bytes;
}

export function countField(value: unknown, name: string): number {
  if (!Number.isSafeInteger(value) || (value as number) < 0) malformedLogData(`${name} is missing or invalid`);
  return value as number;
}

/** A proof. Some servers write an empty one as null. */
export function hashesField(value: unknown, name: string): Buffer[] {
  if (value === null) return [];
  if (!Array.isArray(value) || value.length > 128) malformedLogData(`${name} is missing or invalid`);
  return value.map((item) => bytesField(item, name, 32));
}
