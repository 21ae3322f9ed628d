import { sha256Hex } from '../pki/hash.js';

/** An HTTP response that is not tied to a connection. Header names are in lower case. */
export interface Answer {
  status: number;
  headers: Record<string, string>;
  body: Buffer;
}

export function answer(status: number, contentType: string, body: Buffer | string): Answer {
  return { status, headers: { 'content-type': contentType }, body: Buffer.isBuffer(body) ? body : Buffer.from(body) };
}

export const textAnswer = (status: number, text: string): Answer => answer(status, 'text/plain; charset=utf-8', text);
export const jsonAnswer = (value: unknown): Answer => answer(200, 'application/json', JSON.stringify(value));
export const notFound = (): Answer => textAnswer(404, 'not found\n');

/** A file with an ETag, by which the server answers a conditional request with 304. */
export function fileAnswer(contentType: string, content: Buffer | string): Answer {
  const file = answer(200, contentType, content);
  file.headers.etag = `"${sha256Hex(file.body).slice(0, 32)}"`;
  return file;
}
