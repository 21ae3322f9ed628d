// The built console's files, as they go over the wire.
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { brotliCompress, constants, gzip } from 'node:zlib';

/** The same from src/http, dist/http and the bundle in dist/bin. */
const FOLDER = new URL('../../dist/web/', import.meta.url);

export type Encoding = 'br' | 'gzip' | 'identity';

const ENCODERS: Record<Encoding, (bytes: Buffer) => Promise<Buffer>> = {
  br: (bytes) => promisify(brotliCompress)(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 9 } }),
  gzip: (bytes) => promisify(gzip)(bytes, { level: 9 }),
  identity: async (bytes) => bytes,
};

/** RFC 9110 section 12.5.3. A weight only rules a coding in or out: both are smaller than none. */
export function encodingFor(acceptEncoding = ''): Encoding {
  const accepted = acceptEncoding
    .toLowerCase()
    .split(',')
    .map((member) => member.split(';').map((part) => part.trim()))
    .filter(([, weight = '']) => !/^q=0(\.0*)?$/.test(weight))
    .map(([coding]) => coding);
  return (['br', 'gzip'] as const).find((coding) => accepted.includes(coding)) ?? 'identity';
}

async function readIfPresent(path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(new URL(path, FOLDER));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

export class ConsoleFiles {
  /** An asset is named by its content, so what is here cannot go stale. Only files that exist get an entry. */
  readonly #encoded = new Map<string, Buffer>();

  /** Read each time, so that it names the assets of the build that is on disk. */
  page(): Promise<Buffer | undefined> {
    return readIfPresent('index.html');
  }

  async asset(name: string, encoding: Encoding): Promise<Buffer | undefined> {
    if (!/^[\w-]{1,100}\.(js|css|svg)$/.test(name)) return undefined;
    const key = `${encoding} ${name}`;
    if (!this.#encoded.has(key)) {
      const bytes = await readIfPresent(`assets/${name}`);
      if (bytes) this.#encoded.set(key, await ENCODERS[encoding](bytes));
    }
    return this.#encoded.get(key);
  }
}
