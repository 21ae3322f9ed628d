// Account keys, and the signed requests of RFC 8555 section 6.2.
import {
  createHmac,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type JsonWebKey,
  type KeyObject,
  sign,
} from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import { sha256 } from '../pki/hash.js';

/** The flattened JSON form (RFC 7515 section 7.2.2). */
export interface Jws {
  protected: string;
  payload: string;
  signature: string;
}

/** What a CA hands out to tie ACME accounts to one of its customers (RFC 8555 section 7.3.4). */
export interface ExternalAccount {
  keyId: string;
  /** In base64url or base64. */
  hmacKey: string;
}

/** By the curve of a key, or else its type. */
export const JWS_ALGORITHMS: Readonly<Record<string, { alg: string; digest: string }>> = {
  RSA: { alg: 'RS256', digest: 'sha256' },
  'P-256': { alg: 'ES256', digest: 'sha256' },
  'P-384': { alg: 'ES384', digest: 'sha384' },
  'P-521': { alg: 'ES512', digest: 'sha512' },
};

const encode = (value: unknown): string => Buffer.from(JSON.stringify(value)).toString('base64url');

/** Only the required members, in the order of RFC 7638 section 3.2. */
const required = ({ crv, e, kty, n, x, y }: JsonWebKey): JsonWebKey =>
  kty === 'RSA' ? { e, kty, n } : { crv, kty, x, y };

export const thumbprintOf = (jwk: JsonWebKey): string => sha256(JSON.stringify(required(jwk))).toString('base64url');

/** A new P-256 key in PKCS#8 PEM. Store it before registering it. */
export function generateAccountKey(): string {
  return generateKeyPairSync('ec', {
    namedCurve: 'prime256v1',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  }).privateKey;
}

export class AccountKey {
  readonly jwk: JsonWebKey;
  readonly thumbprint: string;
  private readonly privateKey: KeyObject;
  private readonly algorithm: { alg: string; digest: string };

  constructor(pem: string) {
    this.privateKey = createPrivateKey(pem);
    this.jwk = required(createPublicKey(this.privateKey).export({ format: 'jwk' }));
    const algorithm = JWS_ALGORITHMS[this.jwk.crv ?? this.jwk.kty ?? ''];
    if (!algorithm) throw new CertwrightError('unsupported_algorithm', 'an ACME key must be RSA or ECDSA');
    this.algorithm = algorithm;
    this.thumbprint = thumbprintOf(this.jwk);
  }

  /** Without `kid`, the header carries the key itself. Without a payload, it is a POST-as-GET (section 6.3). */
  sign(header: { url: string; nonce: string; kid: string | undefined }, payload: object | undefined): Jws {
    const { alg, digest } = this.algorithm;
    const jwk = header.kid === undefined ? this.jwk : undefined;
    const [head, body] = [encode({ alg, jwk, ...header }), payload ? encode(payload) : ''];
    const signature = sign(digest, Buffer.from(`${head}.${body}`), { key: this.privateKey, dsaEncoding: 'ieee-p1363' });
    return { protected: head, payload: body, signature: signature.toString('base64url') };
  }

  bindTo({ keyId, hmacKey }: ExternalAccount, url: string): Jws {
    const [head, body] = [encode({ alg: 'HS256', kid: keyId, url }), encode(this.jwk)];
    const mac = createHmac('sha256', Buffer.from(hmacKey, 'base64url')).update(`${head}.${body}`);
    return { protected: head, payload: body, signature: mac.digest('base64url') };
  }
}
