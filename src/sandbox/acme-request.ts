// Reads and verifies the signed requests of RFC 8555 section 6.2, and refuses the rest as section 6.7 says.
import { createPublicKey, type JsonWebKey, type KeyObject, verify } from 'node:crypto';
import { isObject } from '../acme/fields.js';
import { JWS_ALGORITHMS } from '../acme/jws.js';
import { ERROR_PREFIX } from '../acme/problem.js';
import { type Answer, answer } from './answer.js';

export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly type: string,
    detail: string,
    /** Further members of the problem document. */
    readonly more: object = {},
  ) {
    super(detail);
  }

  get answer(): Answer {
    const problem = { type: ERROR_PREFIX + this.type, detail: this.message, status: this.status, ...this.more };
    return answer(this.status, 'application/problem+json', JSON.stringify(problem));
  }
}

export const malformed = (detail: string, status = 400): Refusal => new Refusal(status, 'malformed', detail);
export const unauthorized = (detail: string): Refusal => new Refusal(403, 'unauthorized', detail);

export interface SignedRequest {
  header: Record<string, unknown>;
  /** Undefined for a POST-as-GET. */
  payload: Record<string, unknown> | undefined;
  signed: Buffer;
  signature: Buffer;
}

export function decodeBase64Url(value: unknown, what: string): Buffer {
  if (typeof value !== 'string' || !/^[\w-]*$/.test(value)) throw malformed(`${what} is not unpadded base64url`);
  return Buffer.from(value, 'base64url');
}

export function parseObject(json: Buffer, what: string): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(json.toString());
    if (isObject(value)) return value;
  } catch {
    // The same refusal serves.
  }
  throw malformed(`${what} is not a JSON object`);
}

export function readJws(jws: unknown): SignedRequest {
  if (!isObject(jws) || 'header' in jws || 'signatures' in jws) {
    throw malformed('a JWS must be flattened, and have only a protected header');
  }
  const payload = decodeBase64Url(jws.payload, 'the payload');
  return {
    header: parseObject(decodeBase64Url(jws.protected, 'the header'), 'the header'),
    payload: payload.length > 0 ? parseObject(payload, 'the payload') : undefined,
    signed: Buffer.from(`${jws.protected}.${jws.payload}`),
    signature: decodeBase64Url(jws.signature, 'the signature'),
  };
}

export function importJwk(jwk: unknown): KeyObject {
  try {
    if (isObject(jwk) && !('d' in jwk)) return createPublicKey({ key: jwk as JsonWebKey, format: 'jwk' });
  } catch {
    // The same refusal serves.
  }
  throw new Refusal(400, 'badPublicKey', 'the JWK is not a public key');
}

export function verifyJws({ header, signed, signature }: SignedRequest, key: KeyObject): void {
  const { crv, kty } = key.export({ format: 'jwk' });
  const expected = JWS_ALGORITHMS[crv ?? kty ?? ''];
  if (!expected || header.alg !== expected.alg) {
    const algorithms = Object.values(JWS_ALGORITHMS).map(({ alg }) => alg);
    throw new Refusal(400, 'badSignatureAlgorithm', 'the algorithm does not suit the key', { algorithms });
  }
  if (!verify(expected.digest, signed, { key, dsaEncoding: 'ieee-p1363' }, signature)) {
    throw malformed('the signature is wrong');
  }
}
