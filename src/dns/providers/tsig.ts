// Signs a DNS message with a shared key, and verifies its reply (RFC 8945).
import { createHmac, timingSafeEqual } from 'node:crypto';
import { SECOND } from '../../core/time.js';
import type { TsigKey } from './tsig-key.js';
import { Class, encodeName, encodeRecord, HEADER_BYTES, Type, uint16 } from './update-message.js';

/** In seconds, as section 10 recommends. */
const FUDGE = 300;
const ADDITIONAL_COUNT_AT = 10;
const ERRORS: Partial<Record<number, TsigVerdict>> = { 16: 'BADSIG', 17: 'BADKEY', 18: 'BADTIME', 22: 'BADTRUNC' };

/** Those in capitals are the server's complaints about the request. It cannot sign them all, so they prove nothing. */
export type TsigVerdict = 'genuine' | 'unsigned' | 'forged' | 'stale' | 'BADSIG' | 'BADKEY' | 'BADTIME' | 'BADTRUNC';

export interface SignedMessage {
  message: Buffer;
  mac: Buffer;
}

/** Section 4.3.3. `timers` is the time and the fudge, and `ending` the error and the other data. */
function macOf({ name, algorithm, secret }: TsigKey, covered: Buffer[], timers: Buffer, ending: Buffer): Buffer {
  const variables = [encodeName(name), uint16(Class.ANY, 0, 0), encodeName(algorithm), timers, ending];
  return createHmac(algorithm.slice('hmac-'.length), secret)
    .update(Buffer.concat([...covered, ...variables]))
    .digest();
}

/** `requestMac` makes it the signature of a reply (section 4.3.1). */
export function signMessage(key: TsigKey, plain: Buffer, now: number, requestMac?: Buffer): SignedMessage {
  const timers = uint16(0, 0, 0, FUDGE);
  timers.writeUIntBE(Math.floor(now / SECOND), 0, 6);
  const ending = uint16(0, 0);
  const mac = macOf(key, requestMac ? [uint16(requestMac.length), requestMac, plain] : [plain], timers, ending);
  const data = Buffer.concat([
    encodeName(key.algorithm),
    timers,
    uint16(mac.length),
    mac,
    plain.subarray(0, 2),
    ending,
  ]);
  const message = Buffer.concat([plain, encodeRecord(key.name, Type.TSIG, Class.ANY, 0, data)]);
  message.writeUInt16BE(plain.readUInt16BE(ADDITIONAL_COUNT_AT) + 1, ADDITIONAL_COUNT_AT);
  return { message, mac };
}

/** Section 5.4. The names in the record are not read, since the MAC covers the ones that they must be. */
export function verifyReply(key: TsigKey, requestMac: Buffer, reply: Buffer, now: number): TsigVerdict {
  const signature = signatureOf(reply);
  if (!signature) return 'unsigned';
  const { plain, timers, mac, ending } = signature;
  const error = ending.readUInt16BE(0);
  if (error !== 0) return ERRORS[error] ?? 'forged';
  const expected = macOf(key, [uint16(requestMac.length), requestMac, plain], timers, ending);
  // The request's MAC was whole, so the reply's may not be truncated.
  if (mac.length !== expected.length || !timingSafeEqual(mac, expected)) return 'forged';
  return Math.abs(timers.readUIntBE(0, 6) - now / SECOND) > timers.readUInt16BE(6) ? 'stale' : 'genuine';
}

interface Signature {
  /** The message as it was before it was signed. */
  plain: Buffer;
  timers: Buffer;
  mac: Buffer;
  ending: Buffer;
}

/** Undefined unless the message ends in a well-formed TSIG record (section 4.2). */
function signatureOf(message: Buffer): Signature | undefined {
  let at = HEADER_BYTES;
  const take = (length: number): Buffer => {
    if (at + length > message.length) throw new RangeError();
    at += length;
    return message.subarray(at - length, at);
  };
  const number = (): number => take(2).readUInt16BE(0);
  const skipName = (): void => {
    for (let length = take(1).readUInt8(0); length > 0; length = take(1).readUInt8(0)) {
      if (length >= 0xc0) return void take(1);
      take(length);
    }
  };
  try {
    const [questions = 0, answers = 0, authorities = 0, additionals = 0] = [4, 6, 8, ADDITIONAL_COUNT_AT].map((place) =>
      message.readUInt16BE(place),
    );
    if (additionals === 0) return undefined;
    for (let n = 0; n < questions + answers + authorities + additionals - 1; n++) {
      skipName();
      take(n < questions ? 4 : 8);
      if (n >= questions) take(number());
    }
    const plain = Buffer.from(message.subarray(0, at));
    skipName();
    if (!take(8).equals(uint16(Type.TSIG, Class.ANY, 0, 0)) || number() !== message.length - at) return undefined;
    skipName();
    const [timers, mac, originalId] = [take(8), take(number()), number()];
    const ending = message.subarray(at);
    if (ending.readUInt16BE(2) !== ending.length - 4) return undefined;
    plain.writeUInt16BE(originalId, 0);
    plain.writeUInt16BE(additionals - 1, ADDITIONAL_COUNT_AT);
    return { plain, timers, mac, ending };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
