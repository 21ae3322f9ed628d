/**
 * Replaces a SHA-1 digest by the digest of itself, `times` times over (FIPS 180-4 section 6.1.2). Old files ask for
 * millions of these, and a call into OpenSSL costs several times as much as the one block that it would hash.
 */
export function rehashSha1(digest: Buffer, times: number): void {
  const words = new Int32Array(80);
  for (let i = 0; i < 5; i++) words[i] = digest.readInt32BE(4 * i);
  // The padding of a message of 160 bits.
  words[5] = 0x80000000;
  words[15] = 160;
  for (let n = 0; n < times; n++) compress(words);
  for (let i = 0; i < 5; i++) digest.writeInt32BE(words[i] as number, 4 * i);
}

/** Hashes the block in the first 16 words, and leaves the digest in the first five. */
function compress(w: Int32Array): void {
  for (let t = 16; t < 80; t++) {
    const mixed = (w[t - 3] as number) ^ (w[t - 8] as number) ^ (w[t - 14] as number) ^ (w[t - 16] as number);
    w[t] = (mixed << 1) | (mixed >>> 31);
  }
  let a = 0x67452301;
  let b = 0xefcdab89 | 0;
  let c = 0x98badcfe | 0;
  let d = 0x10325476;
  let e = 0xc3d2e1f0 | 0;
  for (let t = 0; t < 80; t++) {
    let term: number;
    if (t < 20) term = (((b & c) | (~b & d)) + 0x5a827999) | 0;
    else if (t < 40) term = ((b ^ c ^ d) + 0x6ed9eba1) | 0;
    else if (t < 60) term = (((b & c) | (b & d) | (c & d)) + (0x8f1bbcdc | 0)) | 0;
    else term = ((b ^ c ^ d) + (0xca62c1d6 | 0)) | 0;
    const next = (((a << 5) | (a >>> 27)) + term + e + (w[t] as number)) | 0;
    e = d;
    d = c;
    c = (b << 30) | (b >>> 2);
    b = a;
    a = next;
  }
  w[0] = a + 0x67452301;
  w[1] = b + (0xefcdab89 | 0);
  w[2] = c + (0x98badcfe | 0);
  w[3] = d + 0x10325476;
  w[4] = e + (0xc3d2e1f0 | 0);
}
