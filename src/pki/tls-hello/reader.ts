// Gathers a ClientHello from TLS records (RFC 8446, section 5.1).
import { malformedHello } from './cursor.js';
import { CLIENT_HELLO, MESSAGE_HEADER, messageSize, parseMessage } from './message.js';
import type { ClientHello } from './types.js';

export const HANDSHAKE_RECORD = 22;
const RECORD_HEADER = 5;
const MAX_RECORD = 2 ** 14;

/** Reads the start of a connection, however it is cut into records and chunks. It holds at most 64 KiB. */
export class ClientHelloReader {
  private headerBytes = 0;
  private recordLeft = 0;
  /** Only the header at first, and the whole message once that has given its size. */
  private message = Buffer.alloc(MESSAGE_HEADER);
  private filled = 0;
  private hello: ClientHello | undefined;
  private failure: unknown;

  /**
   * Takes the next bytes, and gives the hello once it is whole. Whatever follows it is ignored.
   * Throws `malformed_hello` as soon as the bytes cannot be one, and again on each later call.
   */
  push(chunk: Uint8Array): ClientHello | undefined {
    if (this.failure) throw this.failure;
    try {
      for (let at = 0; at < chunk.length && !this.hello; ) {
        if (this.headerBytes < RECORD_HEADER) this.readHeaderByte(chunk[at++] as number);
        else at += this.readFragment(chunk.subarray(at, at + this.recordLeft));
      }
    } catch (error) {
      this.failure = error;
      throw error;
    }
    return this.hello;
  }

  private readHeaderByte(byte: number): void {
    const position = this.headerBytes++;
    if (position === 0 && byte !== HANDSHAKE_RECORD) throw malformedHello(this.describeRecord(byte));
    if (position === 1 && byte !== 3) throw malformedHello('its record is not of any version of TLS');
    if (position >= 3) this.recordLeft = (this.recordLeft << 8) | byte;
    // Empty records, which TLS forbids, would let a client send without end.
    if (position === 4 && (this.recordLeft === 0 || this.recordLeft > MAX_RECORD)) {
      throw malformedHello(`it has a record of ${this.recordLeft} bytes`);
    }
  }

  private describeRecord(type: number): string {
    if (this.filled > 0) return `a record of type ${type} interrupts it`;
    if (type === 0x80) return 'it is in the format of SSL 2';
    const isCapital = type >= 0x41 && type <= 0x5a;
    return `it does not begin with a TLS handshake record${isCapital ? ', and may be plain HTTP' : ''}`;
  }

  /** Gives the number of bytes used. */
  private readFragment(fragment: Uint8Array): number {
    const used = Math.min(fragment.length, this.message.length - this.filled);
    this.message.set(fragment.subarray(0, used), this.filled);
    this.filled += used;
    this.recordLeft -= used;
    if (this.recordLeft === 0) this.headerBytes = 0;
    if (this.filled === MESSAGE_HEADER) this.message = Buffer.concat([this.message], messageSize(this.message));
    if (this.filled === this.message.length) this.hello = parseMessage(this.message);
    return used;
  }
}

/** Parses a whole hello, in its records or as a bare handshake message. Throws `malformed_hello`. */
export function parseClientHello(bytes: Uint8Array): ClientHello {
  if (bytes[0] === CLIENT_HELLO) return parseMessage(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  const hello = new ClientHelloReader().push(bytes);
  if (!hello) throw malformedHello(bytes.length === 0 ? 'it is empty' : 'it is cut short');
  return hello;
}
