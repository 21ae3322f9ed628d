// Reads files of SSH public keys: the lines of authorized_keys (sshd(8)) and the blocks of RFC 4716, in any mixture.
// No message quotes the file, which may hold a secret.
import { CertwrightError } from '../core/errors.js';
import { decodeText } from '../core/text.js';
import { parseSshKey, type SshKey } from './ssh-key.js';

export interface ListedKey extends SshKey {
  /** Counted from 1. */
  line: number;
  comment: string;
}

export interface KeyFile {
  keys: ListedKey[];
  badLines: { line: number; reason: string }[];
}

const PRIVATE_KEY = /^\s*(?:-{4,5} ?BEGIN [A-Z\d ]{0,30}PRIVATE KEY|PuTTY-User-Key-File-)/;
const PEM = /^\s*-----BEGIN (?:RSA )?PUBLIC KEY-----/;
const BLOCK_START = /^-{4,5} ?BEGIN SSH2 PUBLIC KEY ?-{4,5}$/;
const BLOCK_END = /^-{4,5} ?END SSH2 PUBLIC KEY ?-{4,5}$/;
/** Every blob begins with a short length, and so with these letters. */
const KEY = /^(\S+)\s+(AAAA\S*)\s*(.*)$/s;
const KEY_IN_COMMENT = /(?:^|\s)AAAA[A-Za-z\d+/]{60}/;
/** Up to the first space outside quotes. */
const OPTIONS = /^(?:\\"|"(?:\\"|(?!\\")[^"])*"|(?!\\")[^\s"])+/;
const QUOTED = /"(?:\\"|(?!\\")[^"])*"/g;
const DAMAGED = 'the key is cut short, damaged or of an unknown type';

/** Throws `wrong_file_kind` for a private key or a PEM public key. */
export function parseKeyFile(bytes: Uint8Array): KeyFile {
  const lines = decodeText(bytes)
    .split(/\r\n?|\n/)
    .map((line) => line.trim());
  if (lines.some((line) => PRIVATE_KEY.test(line))) {
    throw new CertwrightError('wrong_file_kind', 'this is a private key; give its public key, usually the .pub file');
  }
  if (lines.some((line) => PEM.test(line))) {
    throw new CertwrightError('wrong_file_kind', 'this is a PEM key; convert it with ssh-keygen -i -m PKCS8 -f FILE');
  }

  const file: KeyFile = { keys: [], badLines: [] };
  for (let at = 0; at < lines.length; at++) {
    const text = lines[at] as string;
    const line = at + 1;
    if (!text || text.startsWith('#')) continue;
    let found: Found;
    if (BLOCK_START.test(text)) {
      const end = endOfBlock(lines, at);
      const isWhole = BLOCK_END.test(lines[end] ?? '');
      found = isWhole ? readBlock(lines.slice(at + 1, end)) : 'the key has no END line';
      if (isWhole) at = end;
    } else {
      found = readLine(text);
    }
    if (typeof found === 'string') {
      file.badLines.push({ line, reason: found });
      continue;
    }
    file.keys.push({ ...found, line });
    // As when files without a final line break are joined.
    if (KEY_IN_COMMENT.test(found.comment)) {
      file.badLines.push({ line, reason: 'a second key follows the first; give it a line of its own' });
    }
  }
  return file;
}

/** A key, or why there is none. */
type Found = Omit<ListedKey, 'line'> | string;

function decodeKey(base64: string): SshKey | undefined {
  return /^[A-Za-z\d+/]+={0,2}$/.test(base64) ? parseSshKey(Buffer.from(base64, 'base64')) : undefined;
}

function readLine(text: string): Found {
  const first = OPTIONS.exec(text)?.[0] ?? '';
  const options = /^\s+AAAA/.test(text.slice(first.length)) ? '' : first;
  const [, type, base64, comment = ''] = KEY.exec(text.slice(options.length).trimStart()) ?? [];
  if (!base64) return 'expected a public key, such as "ssh-ed25519 AAAA… comment"';
  const key = decodeKey(base64);
  if (!key) return DAMAGED;
  if (key.type !== type) return `the key is ${key.type}, but the line names another type`;
  if (/(?:^|,)@?cert-authority(?:,|$)/i.test(options.replace(QUOTED, ''))) {
    return 'the key is a certificate authority; to test it, give a certificate that it signed';
  }
  return { ...key, comment };
}

function endOfBlock(lines: readonly string[], start: number): number {
  let at = start + 1;
  while (at < lines.length && !BLOCK_END.test(lines[at] as string) && !BLOCK_START.test(lines[at] as string)) at++;
  return at;
}

/** RFC 4716, section 3.3: a header has a colon, and a backslash continues it on the next line. */
function readBlock(lines: readonly string[]): Found {
  const joined = lines.join('\n').replaceAll('\\\n', '').split('\n');
  const key = decodeKey(joined.filter((line) => !line.includes(':')).join(''));
  const comment = joined.find((line) => /^comment:/i.test(line))?.slice('comment:'.length) ?? '';
  return key ? { ...key, comment: comment.trim().replace(/^"(.*)"$/s, '$1') } : DAMAGED;
}
