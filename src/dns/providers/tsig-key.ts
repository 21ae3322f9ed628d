// Reads a TSIG key in the forms in which name servers' tools print one. No error repeats any of the text.

export interface TsigKey {
  /** In lower case, with no final dot. */
  name: string;
  algorithm: string;
  secret: Buffer;
}

/** RFC 8945 section 6 forbids the use of hmac-md5. */
const ALGORITHMS = ['hmac-sha256', 'hmac-sha384', 'hmac-sha512', 'hmac-sha224', 'hmac-sha1'];

type KeyParts = Partial<Record<keyof TsigKey, string>>;

export function parseTsigKey(text: string): TsigKey {
  const [parts, another] = keysIn(text);
  if (another) throw new Error('must hold only one key');
  if (!parts?.name || !parts.algorithm || parts.secret === undefined) {
    throw new Error('must be a key as `tsig-keygen NAME` or `keymgr -t NAME` prints it, or ALGORITHM:NAME:SECRET');
  }
  const [name = '', algorithm = ''] = [parts.name, parts.algorithm].map((part) =>
    part.toLowerCase().replace(/\.$/, ''),
  );
  if (!ALGORITHMS.includes(algorithm)) throw new Error(`must use one of the algorithms ${ALGORITHMS.join(', ')}`);
  if (name.length > 253 || !name.split('.').every((label) => /^[\w-]{1,63}$/.test(label))) {
    throw new Error('must have a name of letters, digits, hyphens, underscores and dots');
  }
  const base64 = parts.secret.replace(/\s/g, '');
  const secret = Buffer.from(base64, 'base64');
  // Node's decoder skips what it does not know, so a damaged secret would pass for another.
  if (secret.length === 0 || secret.toString('base64') !== base64) throw new Error('must have a secret in base64');
  return { name, algorithm, secret };
}

export const formatTsigKey = ({ algorithm, name, secret }: TsigKey): string =>
  `${algorithm}:${name}:${secret.toString('base64')}`;

function keysIn(text: string): KeyParts[] {
  // Base64 may hold `//`, so a comment cannot begin inside quotes or a word.
  const bare = text
    .replace(/("[^"]*")|(?<=^|[\s;{}])(?:\/\*.*?\*\/|#[^\r\n]*|\/\/(?<!: *\/\/)[^\r\n]*)/gs, '$1')
    .trim();
  const clauses = [...bare.matchAll(/\bkey\s+"?([^\s"{]+)"?\s*\{([^}]*)\}/gi)];
  if (clauses.length > 0) {
    return clauses.map(([, name, body = '']) => ({
      name,
      algorithm: /\balgorithm\s+"?([^\s";]+)/i.exec(body)?.[1],
      secret: /\bsecret\s+"?([^";]*)/i.exec(body)?.[1],
    }));
  }
  if (/^key:\s/.test(bare)) {
    const items = bare.split(/\s-\s/).slice(1);
    return items.map((item) => {
      const value = (label: string): string | undefined => new RegExp(`\\b${label}: *"?([^\\s"]+)`).exec(item)?.[1];
      return { name: value('id'), algorithm: value('algorithm'), secret: value('secret') };
    });
  }
  // Knot prints this form as a comment, and people copy that whole line.
  const [, algorithm, name, secret] = /^(?:# *)?([^\s:]+):([^\s:]+):([^\s:]*)$/.exec(bare || text.trim()) ?? [];
  return [{ algorithm, name, secret }];
}
