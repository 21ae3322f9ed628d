// Reads the encryption scheme of PBES2 (RFC 8018 appendix B.2).
import { DerReader, malformed, Tag } from '../der.js';
import { type Cipher, namedCipher, rc2Cipher, rc4Cipher, sealedCipher } from './ciphers.js';
import { effectiveBitsOf } from './rc2.js';
import { optionalCount, readOctets, unsupported } from './syntax.js';

/** The identifiers of a family's modes for 128-bit keys; those for 192 and 256 bits lie `step` and two steps on. */
function family(name: string, arc: string, step: number, modes: Record<string, number>): [string, string][] {
  return Object.entries(modes).flatMap(([mode, number]) =>
    [128, 192, 256].map((bits, i): [string, string] => [
      `${arc}.${number + i * step}`,
      mode.startsWith('wrap') ? `id-${name}${bits}-${mode}` : `${name}-${bits}-${mode}`,
    ]),
  );
}

const AES_MODES = { ecb: 1, cbc: 2, ofb: 3, cfb: 4, wrap: 5, gcm: 6, ccm: 7, 'wrap-pad': 8 };

const NAMES = new Map([
  ...family('aes', '2.16.840.1.101.3.4.1', 20, AES_MODES),
  ...family('aria', '1.2.410.200046.1.1', 5, { ecb: 1, cbc: 2, cfb: 3, ofb: 4, ctr: 5 }),
  ...family('aria', '1.2.410.200046.1.1', 1, { gcm: 34, ccm: 37 }),
  ...family('camellia', '1.2.392.200011.61.1.1.1', 1, { cbc: 2 }),
  ...family('camellia', '0.3.4401.5.3.1.9', 20, { ecb: 1, ofb: 3, cfb: 4, ctr: 9 }),
  ['1.2.156.10197.1.104.1', 'sm4-ecb'],
  ['1.2.156.10197.1.104.2', 'sm4-cbc'],
  ['1.2.156.10197.1.104.3', 'sm4-ofb'],
  ['1.2.156.10197.1.104.4', 'sm4-cfb'],
  ['1.2.156.10197.1.104.7', 'sm4-ctr'],
  ['1.3.14.3.2.6', 'des-ecb'],
  ['1.3.14.3.2.7', 'des-cbc'],
  ['1.3.14.3.2.8', 'des-ofb'],
  ['1.3.14.3.2.9', 'des-cfb'],
  ['1.3.14.3.2.17', 'des-ede'],
  ['1.2.840.113549.3.7', 'des-ede3-cbc'],
  ['1.2.840.113549.3.2', 'rc2-cbc'],
  ['1.2.840.113549.3.4', 'rc4'],
  // Node has these with --openssl-legacy-provider.
  ['1.3.6.1.4.1.3029.1.2', 'bf-cbc'],
  ['1.2.840.113533.7.66.10', 'cast5-cbc'],
  ['1.3.6.1.4.1.188.7.1.1.2', 'idea-cbc'],
  ['1.2.410.200004.1.4', 'seed-cbc'],
]);

interface Parameters {
  cipher: Cipher;
  iv: Buffer;
}

/** `keyLength` is the one that the derivation states, if it does. */
export function readPbes2Cipher(algorithm: DerReader, keyLength: number | undefined): Parameters {
  const id = algorithm.oid();
  const name = NAMES.get(id) ?? unsupported(`the cipher ${id}`);
  if (keyLength !== undefined && keyLength > 128) malformed(`the key length is too great for ${name}`);
  const { cipher, iv } = readParameters(name, algorithm, keyLength);
  if (iv.length !== cipher.ivLength) malformed(`${name} needs an IV of ${cipher.ivLength} bytes, not ${iv.length}`);
  if (keyLength !== undefined && keyLength !== cipher.keyLength) {
    malformed(`${name} needs a key of ${cipher.keyLength} bytes, not ${keyLength}`);
  }
  return { cipher, iv };
}

function readParameters(name: string, algorithm: DerReader, keyLength: number | undefined): Parameters {
  if (name === 'rc2-cbc') return readRc2(algorithm, keyLength);
  if (name === 'rc4') return { cipher: rc4Cipher(keyLength ?? 16), iv: Buffer.alloc(0) };
  if (name.includes('wrap')) {
    const iv = Buffer.from(name.endsWith('pad') ? 'a65959a6' : 'a6a6a6a6a6a6a6a6', 'hex');
    return { cipher: sealedCipher(name, iv.length), iv };
  }
  if (/[gc]cm$/.test(name)) {
    const fields = algorithm.enter();
    const iv = readOctets(fields);
    const tagLength = optionalCount(fields, 'the tag length') ?? 12;
    if (tagLength < 4 || tagLength > 16) malformed(`the tag length is not valid for ${name}`);
    return { cipher: sealedCipher(name, iv.length, tagLength), iv };
  }
  // Old NSS names AES or Camellia with any key size, and then uses the 32 bytes that it states.
  const cipher = namedCipher(keyLength === 32 ? name.replace(/-(128|192)-/, '-256-') : name);
  return { cipher, iv: cipher.ivLength > 0 ? readOctets(algorithm) : Buffer.alloc(0) };
}

/** RFC 2268 section 6. */
function readRc2(algorithm: DerReader, keyLength: number | undefined): Parameters {
  const wrapper = algorithm.optional(Tag.sequence);
  const fields = wrapper ? new DerReader(algorithm.bytes, wrapper) : algorithm;
  const version = optionalCount(fields, "RC2's version");
  const bits = version === undefined ? 32 : effectiveBitsOf(version);
  if (bits < 1 || bits > 1024) malformed("RC2's version is out of range");
  return { cipher: rc2Cipher(keyLength ?? Math.ceil(bits / 8), bits), iv: readOctets(fields) };
}
