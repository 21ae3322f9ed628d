// A hello as people save it and read it.
import { decodeText } from '../../core/text.js';
import { decodeBase64 } from '../pem.js';
import { malformedHello } from './cursor.js';
import { CLIENT_HELLO } from './message.js';
import { HANDSHAKE_RECORD, parseClientHello } from './reader.js';
import type { ClientHello } from './types.js';

const beginsHello = ([first]: Uint8Array): boolean => first === HANDSHAKE_RECORD || first === CLIENT_HELLO;

/** Takes binary, hex or base64. In base64 a hello begins with `Fg` or `AQ`, so it cannot be taken for hex. */
export function parseSavedHello(file: Buffer): ClientHello {
  if (beginsHello(file)) return parseClientHello(file);
  const text = decodeText(file);
  const digits = text.replace(/0x|\\x|[\s:,]/gi, '');
  const isHex = /^[\da-f]*$/i.test(digits);
  if (isHex && digits.length % 2 === 1) throw malformedHello('it has an odd number of hex digits');
  const bytes = isHex ? Buffer.from(digits, 'hex') : decodeBase64(text);
  if (bytes && (isHex || beginsHello(bytes))) return parseClientHello(bytes);
  throw malformedHello('expected TLS records or a handshake message, in binary, hex or base64');
}

/** Indented JSON in ASCII alone, so that no name in it can affect a terminal. */
export function formatHello(hello: ClientHello): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `${JSON.stringify(hello, null, 4).replace(/[^\n -~]/g, escaped)}\n`;
}
