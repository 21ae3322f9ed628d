// RC2 (RFC 2268), which Node has only behind an OpenSSL flag. Windows, macOS and NSS files still use it.

/** Section 2. */
const PI_TABLE = Buffer.from(
  [
    'd978f9c419ddb5ed28e9fd794aa0d89dc67e37832b76538e624c6488448bfba2',
    '179a59f587b34f1361456d8d09817d32bd8f40eb86b77b0bf09521225c6b4e82',
    '54d66593ce60b21c7356c014a78cf1dc1275ca1f3bbee4d1423dd430a33cb626',
    '6fbf0eda4669075727f21d9bbc944303f811c7f690ef3ee706c3d52fc8661ed7',
    '08e8eade8052eef784aa72ac354d6a2a961ad2715a1549744b9fd05e0418a4ec',
    'c2e0416e0f51cbcc2491af50a1f47039997c3a8523b8b47afc02365b25559731',
    '2d5dfa98e38a92ae05df2910676cbac9d300e6cfe19ea82c6316013f58e289a9',
    '0d38341bab33ffb0bb480c5fb9b1cd2ec5f3db47e5a59c770aa62068fe7fc1ad',
  ].join(''),
  'hex',
);

/** Section 6: the version number that stands for each effective key length below 256 bits. */
const VERSIONS = Buffer.from(
  [
    'bd56eaf2a2f1ac2ab093d19c1b33fdd03004b6dc7ddf324bf7cb459b31bb215a',
    '419fe1d94a4d9edaa0682cc3275f80363eeefb951afecea834a913f0a63fd80c',
    '7824af2352c16717f56690e7e807b86048e61e53f392a4728c08156e860084fa',
    'f47f8a4219f6dbcd148d5012ba3c064eecb33511a1888e2b9499b77174d3e4bf',
    '3ade960ebc0aed77fc376b03798962c6d7c0d27c6a8b22a35b055d0275d561e3',
    '188f5551ad1f0b5e85e5c25763ca3d6cb4c5cc70b291590d4720c84f58e001e2',
    '1638c46f3b0f6546be7e2d7b82f940b51d73f8eb26c787972554b128aa989da5',
    '646d7ad4108144ef49d6ae2edd765c2fa71cc909699a83cf2939b9e94cff43ab',
  ].join(''),
  'hex',
);

const ROTATIONS = [1, 2, 3, 5];

export const effectiveBitsOf = (version: number): number => (version < 256 ? VERSIONS.indexOf(version) : version);

/** CBC mode over whole blocks, which may come in several calls. */
export function rc2Cbc(key: Buffer, effectiveBits: number, iv: Buffer, encrypting: boolean): (data: Buffer) => Buffer {
  const words = expandKey(key, effectiveBits);
  const previous = Uint16Array.from([0, 2, 4, 6], (at) => iv.readUInt16LE(at));
  const block = new Uint16Array(4);
  return (data) => {
    const output = Buffer.alloc(data.length);
    for (let at = 0; at < data.length; at += 8) {
      for (let i = 0; i < 4; i++) block[i] = data.readUInt16LE(at + 2 * i) ^ (encrypting ? word(previous, i) : 0);
      (encrypting ? encryptBlock : decryptBlock)(block, words);
      for (let i = 0; i < 4; i++) {
        output.writeUInt16LE(word(block, i) ^ (encrypting ? 0 : word(previous, i)), at + 2 * i);
        previous[i] = (encrypting ? output : data).readUInt16LE(at + 2 * i);
      }
    }
    return output;
  };
}

function expandKey(key: Buffer, effectiveBits: number): Uint16Array {
  const bytes = Buffer.alloc(128);
  const pi = (index: number): number => PI_TABLE[index & 0xff] as number;
  const byte = (index: number): number => bytes[index] as number;
  key.copy(bytes);
  for (let i = key.length; i < 128; i++) bytes[i] = pi(byte(i - 1) + byte(i - key.length));
  const length = Math.ceil(effectiveBits / 8);
  bytes[128 - length] = pi(byte(128 - length) & (0xff >> (8 * length - effectiveBits)));
  for (let i = 127 - length; i >= 0; i--) bytes[i] = pi(byte(i + 1) ^ byte(i + length));
  return Uint16Array.from({ length: 64 }, (_, i) => bytes.readUInt16LE(2 * i));
}

/** The four words of a block are counted modulo 4. */
const word = (block: Uint16Array, index: number): number => block[index & 3] as number;

const mixer = (block: Uint16Array, i: number): number =>
  (word(block, i - 1) & word(block, i - 2)) + (~word(block, i - 1) & word(block, i - 3));

const masher = (block: Uint16Array, i: number, key: Uint16Array): number => key[word(block, i - 1) & 63] as number;

/** Section 3.5. Step j uses key word j, and a mashing round follows the fifth and the eleventh mixing round. */
function encryptBlock(block: Uint16Array, key: Uint16Array): void {
  for (let j = 0; j < 64; j++) {
    if (j === 20 || j === 44) for (let i = 0; i < 4; i++) block[i] = word(block, i) + masher(block, i, key);
    const sum = (word(block, j) + (key[j] as number) + mixer(block, j)) & 0xffff;
    const rotation = ROTATIONS[j & 3] as number;
    block[j & 3] = (sum << rotation) | (sum >>> (16 - rotation));
  }
}

/** Section 4.5. */
function decryptBlock(block: Uint16Array, key: Uint16Array): void {
  for (let j = 63; j >= 0; j--) {
    const rotation = ROTATIONS[j & 3] as number;
    const sum = (word(block, j) >>> rotation) | (word(block, j) << (16 - rotation));
    block[j & 3] = sum - (key[j] as number) - mixer(block, j);
    if (j === 20 || j === 44) for (let i = 3; i >= 0; i--) block[i] = word(block, i) - masher(block, i, key);
  }
}
