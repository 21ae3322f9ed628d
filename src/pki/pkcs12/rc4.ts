/** RC4, which Node has only behind an OpenSSL flag. The stream may come in several calls. */
export function rc4(key: Buffer): (data: Buffer) => Buffer {
  const state = Uint8Array.from({ length: 256 }, (_, index) => index);
  const at = (index: number): number => state[index & 0xff] as number;
  const swap = (a: number, b: number): void => {
    const held = at(a);
    state[a] = at(b);
    state[b] = held;
  };
  for (let i = 0, j = 0; i < 256; i++) {
    j = (j + at(i) + (key[i % key.length] as number)) & 0xff;
    swap(i, j);
  }
  let i = 0;
  let j = 0;
  return (data) => {
    const output = Buffer.alloc(data.length);
    for (let n = 0; n < data.length; n++) {
      i = (i + 1) & 0xff;
      j = (j + at(i)) & 0xff;
      swap(i, j);
      output[n] = (data[n] as number) ^ at(at(i) + at(j));
    }
    return output;
  };
}
