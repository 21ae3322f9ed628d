// The ClientHello handshake message (RFC 8446, section 4.1.2).
import { CIPHER_SUITES } from './cipher-suites.js';
import { Cursor, malformedHello } from './cursor.js';
import { dataOf, labelsOf, readExtension } from './extensions.js';
import { codesOf, hex4, ja3, ja4, type Offer, offeredVersions, withoutGrease } from './fingerprints.js';
import { Extension, GROUPS, POST_QUANTUM_GROUPS, SIGNATURE_SCHEMES, VERSIONS } from './registry.js';
import type { CipherSuite, ClientHello, HelloInfo } from './types.js';

export const CLIENT_HELLO = 1;
export const MESSAGE_HEADER = 4;
/** As in Go. A hello with a post-quantum key share has about 2,000 bytes. */
const MAX_BODY = 65_536;
/** Each item costs time. Browsers send about 20 of either, and a scanner that offers every suite about 400. */
const MAX_EXTENSIONS = 128;
const MAX_SUITES = 1024;

/** The size of the whole message that begins with this header. */
export function messageSize(header: Buffer): number {
  if (header[0] !== CLIENT_HELLO) throw malformedHello(`it is a handshake message of type ${header[0]}`);
  const length = header.readUIntBE(1, 3);
  if (length > MAX_BODY) throw malformedHello(`it claims ${length} bytes, and the limit is ${MAX_BODY}`);
  return MESSAGE_HEADER + length;
}

const pair = (code: number): [number, number] => [code >> 8, code & 0xff];

function cipherSuite(code: number): CipherSuite {
  const name = CIPHER_SUITES.get(code);
  return { code: pair(code), ...labelsOf(code, name && `TLS_${name}`) };
}

function readExtensions(list: Cursor): ClientHello['extensions'] {
  let count = 0;
  return list.items(() => {
    if (++count > MAX_EXTENSIONS) throw malformedHello(`it has more than ${MAX_EXTENSIONS} extensions`);
    return readExtension(list.number(2), list.vector(2).bytes);
  });
}

export function parseMessage(message: Buffer): ClientHello {
  if (message.length < MESSAGE_HEADER || message.length < messageSize(message)) throw malformedHello('it is cut short');
  if (message.length > messageSize(message)) throw malformedHello('there are bytes after its end');
  const body = new Cursor(message.subarray(MESSAGE_HEADER));
  const field = <Value>(name: string, value: Value): Value => {
    if (body.damaged) throw malformedHello(`the length of its ${name} does not fit`);
    return value;
  };
  const version = field('version', body.number(2));
  const random = field('random value', body.take(32));
  const sessionId = field('session id', body.vector(1).bytes);
  const suiteList = body.vector(2);
  if (suiteList.bytes.length > 2 * MAX_SUITES) throw malformedHello(`it has more than ${MAX_SUITES} cipher suites`);
  const suites = field('cipher suites', suiteList.numbers(2));
  const compression = field('compression methods', body.vector(1).numbers(1));
  // Before TLS 1.3, a hello may end here.
  const extensions = body.hasMore ? field('extensions', readExtensions(body.vector(2))) : [];
  if (body.hasMore) throw malformedHello('there are bytes after its extensions');
  return {
    raw: message.toString('base64'),
    version: pair(version),
    random: random.toString('base64'),
    session_id: sessionId.toString('base64'),
    cipher_suites: suites.map(cipherSuite),
    compression_methods: compression,
    extensions,
    info: summarize({ version, suites, extensions }),
  };
}

const namesOf = (codes: readonly number[], names: ReadonlyMap<number, string>): string[] =>
  codes.map((code) => names.get(code) ?? `0x${hex4(code)}`);

function summarize(offer: Offer): HelloInfo {
  const { extensions } = offer;
  const groups = withoutGrease(dataOf(extensions, Extension.supportedGroups)?.groups ?? []);
  const shared = codesOf(dataOf(extensions, Extension.keyShare)?.shares?.map(({ group }) => group));
  const schemes = codesOf(dataOf(extensions, Extension.signatureAlgorithms)?.algorithms);
  return {
    server_name: dataOf(extensions, Extension.serverName)?.host_name ?? null,
    scts: dataOf(extensions, Extension.scts) !== undefined,
    protocols: dataOf(extensions, Extension.alpn)?.protocols ?? null,
    ...ja3(offer),
    ...ja4(offer),
    versions: namesOf(offeredVersions(offer), VERSIONS),
    groups: namesOf(groups, GROUPS),
    key_shares: namesOf(shared, GROUPS),
    signature_algorithms: namesOf(schemes, SIGNATURE_SCHEMES),
    post_quantum: [...groups, ...shared].some((code) => POST_QUANTUM_GROUPS.has(code)),
    ech: dataOf(extensions, Extension.ech) !== undefined,
  };
}
