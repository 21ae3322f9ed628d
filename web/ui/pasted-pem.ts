// Decides what of a pasted text may leave the browser. Only blocks that are known to be public do, so a private key
// stays here even in a form that is not recognized.

export type PublicLabel = 'CERTIFICATE REQUEST' | 'CERTIFICATE' | 'PUBLIC KEY';

const SEQUENCE = 0x30;
const INTEGER = 0x02;
const BLOCK = /-{4,5} ?BEGIN (?:NEW )?([A-Z ]+?) ?-{4,5}([^-]*)-{4,5} ?END /g;

function decoded(base64: string): string {
  try {
    // Line ends may be escaped, as in JSON, and lines quoted, as in a mail.
    return atob(base64.replace(/\\[nr]|[\s>]/g, ''));
  } catch {
    return '';
  }
}

/** The tags met on going into the first member of each SEQUENCE, the outermost first. */
function leadingTags(der: string): number[] {
  const tags = [der.charCodeAt(0)];
  for (let at = 0; tags.length < 3 && tags.at(-1) === SEQUENCE; tags.push(der.charCodeAt(at))) {
    const length = der.charCodeAt(at + 1);
    at += 2 + (length > 0x80 ? length - 0x80 : 0);
  }
  return tags;
}

/** PKCS#1, PKCS#8, PKCS#12 and SEC 1 all begin with a version, as nothing public that we take does. */
const isKey = (der: string): boolean => leadingTags(der).join() === [SEQUENCE, INTEGER].join();
const isCsr = (der: string): boolean => leadingTags(der).join() === [SEQUENCE, SEQUENCE, INTEGER].join();

const pemOf = (label: string, der: string): string =>
  `-----BEGIN ${label}-----\n${btoa(der).replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;

export function holdsPrivateKey(text: string): boolean {
  const bodies = [
    text,
    ...[...text.matchAll(BLOCK)].flatMap(([, label, body]) => (label?.startsWith('RSA') ? [] : body)),
  ];
  return (
    /PRIVATE KEY(?: BLOCK)? ?-|PuTTY-User-Key-File|"d" ?: ?"/.test(text) ||
    bodies.some((it) => isKey(decoded(it ?? '')))
  );
}

/** The blocks with these labels, written afresh. Empty if there are none, or if a private key is among them. */
export function publicPem(text: string, labels: readonly PublicLabel[]): string {
  if (holdsPrivateKey(text)) return '';
  if (isCsr(decoded(text))) return publicPem(pemOf('CERTIFICATE REQUEST', decoded(text)), labels);
  return [...text.matchAll(BLOCK)]
    .map(([, label = '', body = '']) => ({ label, der: decoded(body) }))
    .filter(({ label, der }) => labels.includes(label as PublicLabel) && der.charCodeAt(0) === SEQUENCE)
    .map(({ label, der }) => pemOf(label, der))
    .join('');
}

/** A file as it would be pasted. Windows saves text in UTF-16, and some tools save DER. */
export function textOfFile(bytes: Uint8Array): string {
  const [first, second = 0] = bytes;
  const isDer = first === SEQUENCE && (second > 0x80 || second === bytes.length - 2);
  if (!isDer) {
    return new TextDecoder(first === 0xff ? 'utf-16le' : first === 0xfe ? 'utf-16be' : 'utf-8').decode(bytes);
  }
  const der = Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
  const isCertificate = leadingTags(der)[2] === 0xa0;
  return isCertificate ? pemOf('CERTIFICATE', der) : isCsr(der) ? pemOf('CERTIFICATE REQUEST', der) : btoa(der);
}
