// Frames one HTTP/1.1 response (RFC 9112). It is written by hand because Node's parser copies every byte of a body
// into new memory, which was a third of the cost of reading a log.
import { quote } from '../core/text.js';

const MAX_HEAD = 16 * 1024;
const LF = 0x0a;
const STATUS_LINE = /^HTTP\/(1\.[01]|2\.0) ([1-9]\d\d)(?: |$)/;
const FIELD_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;
const CHUNK_SIZE = /^0*([\da-f]{1,12})[ \t]*(?:;|$)/i;
/** These hold one value, which may have commas in it, so a repeat is dropped and not joined. */
const SINGLE_FIELDS = new Set(['age', 'content-type', 'etag', 'expires', 'last-modified', 'location', 'retry-after']);

export interface ResponseHead {
  status: number;
  /** By lower-case name, with repeats joined by commas. */
  headers: Record<string, string | undefined>;
  cookies: string[] | undefined;
  /** The length of the body as sent, if that is known beforehand. */
  length: number | undefined;
  /** Whether the connection may serve another request afterwards. */
  persistent: boolean;
}

export class MalformedResponse extends Error {}

type State = 'status' | 'fields' | 'sized' | 'unsized' | 'chunk size' | 'chunk' | 'chunk end' | 'trailers' | 'done';

export class ResponseParser {
  /** That of the final response: interim ones are passed over. */
  head: ResponseHead | undefined;
  private state: State = 'status';
  private line = '';
  /** What the current head, chunk line or trailer section may still take. */
  private room = MAX_HEAD;
  private status = 0;
  private isVersion10 = false;
  private fields: [name: string, value: string][] = [];
  private remaining = 0;
  private readonly expectsBody: boolean;
  private readonly onBody: (piece: Buffer) => void;

  /** `onBody` is given views of the bytes that are pushed. */
  constructor(method: string, onBody: (piece: Buffer) => void) {
    this.expectsBody = method !== 'HEAD';
    this.onBody = onBody;
  }

  get isDone(): boolean {
    return this.state === 'done';
  }

  /** Whether an orderly close of the connection would now mark the end of the body. */
  get endsWithConnection(): boolean {
    return this.state === 'unsized';
  }

  /** Returns how many of the bytes belong to the response. Throws `MalformedResponse`. */
  push(bytes: Buffer): number {
    let at = 0;
    while (at < bytes.length && !this.isDone) {
      const inBody = this.state === 'sized' || this.state === 'chunk' || this.state === 'unsized';
      at = inBody ? this.takeBody(bytes, at) : this.takeLine(bytes, at);
    }
    return at;
  }

  private takeBody(bytes: Buffer, at: number): number {
    const size = Math.min(this.remaining, bytes.length - at);
    this.remaining -= size;
    if (this.remaining === 0) this.enter(this.state === 'chunk' ? 'chunk end' : 'done');
    this.onBody(bytes.subarray(at, at + size));
    return at + size;
  }

  private takeLine(bytes: Buffer, at: number): number {
    const end = bytes.indexOf(LF, at) + 1 || bytes.length;
    this.room -= end - at;
    if (this.room < 0) throw new MalformedResponse(`its ${this.head ? 'chunk framing is' : 'headers are'} too long`);
    this.line += bytes.toString('latin1', at, end);
    // Another protocol may never send a line break.
    if (this.state === 'status' && !'HTTP/'.startsWith(this.line.trimStart().slice(0, 5))) this.refuse('status line');
    if (bytes[end - 1] !== LF) return end;
    if (!this.line.endsWith('\r\n')) throw new MalformedResponse('a line does not end with CRLF');
    this.line = this.line.slice(0, -2);
    // Nothing reads a status line's reason.
    if (this.state !== 'status' && NOT_FIELD_TEXT.test(this.line))
      throw new MalformedResponse('a line holds a control character');
    this.readLine(this.line);
    this.line = '';
    return end;
  }

  private readLine(line: string): void {
    if (this.state === 'status') this.readStatus(line);
    else if (this.state === 'chunk size') this.readChunkSize(line);
    else if (this.state === 'chunk end') this.enter(line === '' ? 'chunk size' : this.refuse('end of a chunk'));
    else if (line !== '') this.readField(line);
    else if (this.state === 'fields') this.endHead();
    else this.enter('done');
  }

  private readStatus(line: string): void {
    // Some servers put a line break after the body before.
    if (line === '') return;
    const [, version, status] = STATUS_LINE.exec(line) ?? this.refuse('status line');
    this.isVersion10 = version === '1.0';
    this.status = Number(status);
    this.state = 'fields';
  }

  private readField(line: string): void {
    const last = this.fields.at(-1);
    if (last && /^[ \t]/.test(line)) {
      // Section 5.2: a folded line continues the one before.
      last[1] = withoutBlanks(`${last[1]} ${withoutBlanks(line)}`);
      return;
    }
    const name = line.slice(0, Math.max(0, line.indexOf(':')));
    if (!FIELD_NAME.test(name)) this.refuse('header');
    this.fields.push([name.toLowerCase(), withoutBlanks(line.slice(name.length + 1))]);
  }

  private readChunkSize(line: string): void {
    const [, digits = ''] = CHUNK_SIZE.exec(line) ?? this.refuse('chunk size');
    this.remaining = Number.parseInt(digits, 16);
    this.enter(this.remaining === 0 ? 'trailers' : 'chunk');
  }

  private endHead(): void {
    const { status, fields } = this;
    this.fields = [];
    if (status === 101) throw new MalformedResponse('it switched protocols unasked');
    if (status < 200) {
      this.enter('status');
      return;
    }
    const headers = joinFields(fields);
    const state = this.expectsBody && status !== 204 && status !== 304 ? framingOf(headers) : 'done';
    const stated = state === 'sized' ? Number(headers['content-length']) : undefined;
    const length = state === 'done' ? 0 : stated;
    const options = tokens(headers.connection);
    const stays = !options.includes('close') && (!this.isVersion10 || options.includes('keep-alive'));
    const cookies = headers['set-cookie'] === undefined ? undefined : valuesOf(fields, 'set-cookie');
    this.head = { status, headers, cookies, length, persistent: stays && state !== 'unsized' };
    this.remaining = length ?? Infinity;
    this.enter(length === 0 ? 'done' : state);
  }

  private enter(state: State): void {
    this.state = state;
    this.room = MAX_HEAD;
  }

  private refuse(what: string): never {
    throw new MalformedResponse(`${quote(this.line.slice(0, 40))} is no ${what}`);
  }
}

/** Section 6.3. Whatever two readers could frame differently is refused. */
function framingOf({ 'content-length': length, 'transfer-encoding': coding }: ResponseHead['headers']): State {
  if (coding !== undefined) {
    if (length !== undefined) throw new MalformedResponse('it has both a Content-Length and a Transfer-Encoding');
    const codings = tokens(coding).filter((name) => name !== 'identity');
    if (codings.length === 0) return 'unsized';
    // Some proxies repeat the header, though they do not chunk twice.
    if (codings.every((name) => name === 'chunked')) return 'chunk size';
    throw new MalformedResponse(`its Transfer-Encoding is ${quote(coding.slice(0, 40))}`);
  }
  if (length === undefined) return 'unsized';
  if (!/^\d+$/.test(length)) throw new MalformedResponse(`its Content-Length is ${quote(length.slice(0, 40))}`);
  return 'sized';
}

function joinFields(fields: [string, string][]): ResponseHead['headers'] {
  const joined = new Map<string, string>();
  for (const [name, value] of fields) {
    if (!joined.has(name)) joined.set(name, value);
    else if (!SINGLE_FIELDS.has(name)) joined.set(name, `${joined.get(name)}, ${value}`);
  }
  return Object.fromEntries(joined);
}

const valuesOf = (fields: [string, string][], wanted: string): string[] =>
  fields.filter(([name]) => name === wanted).map(([, value]) => value);

const tokens = (list = ''): string[] => list.toLowerCase().split(',').map(withoutBlanks).filter(Boolean);

/** `trim` would also take the byte A0, which is part of many UTF-8 characters. */
function withoutBlanks(text: string): string {
  const isBlank = (at: number): boolean => text[at] === ' ' || text[at] === '\t';
  let start = 0;
  let end = text.length;
  while (isBlank(start)) start++;
  while (end > start && isBlank(end - 1)) end--;
  return text.slice(start, end);
}
