import { Cursor } from './cursor.js';
import {
  EXTENSIONS,
  Extension,
  GROUPS,
  HPKE_AEADS,
  HPKE_KDFS,
  isGrease,
  isPrivateExtension,
  POST_QUANTUM_GROUPS,
  SIGNATURE_SCHEMES,
  VERSIONS,
} from './registry.js';
import type { CodePoint, ExtensionData, HelloExtension, KeyShare } from './types.js';

type Fields = Omit<ExtensionData, 'raw' | 'valid'>;

export function labelsOf(code: number, name: string | undefined): Omit<CodePoint, 'code'> {
  if (name !== undefined) return { name };
  return isGrease(code) ? { grease: true } : {};
}

const named = (code: number, names: ReadonlyMap<number, string>): CodePoint => ({
  code,
  ...labelsOf(code, names.get(code)),
});

const namedList = (list: Cursor, names: ReadonlyMap<number, string>): CodePoint[] =>
  list.numbers(2).map((code) => named(code, names));

/** RFC 6066, section 3: names of other types are skipped, and there may be only one host name. */
function serverName(body: Cursor): Fields {
  const hosts = body
    .vector(2, 1)
    .items((list) => ({ type: list.number(1), name: list.vector(2, 1).bytes }))
    .filter(({ type }) => type === 0);
  body.require(hosts.length <= 1);
  return { host_name: hosts[0]?.name.toString() ?? '' };
}

/** RFC 7301, section 3.1. */
export const protocolNames = (body: Cursor): Buffer[] => body.vector(2, 1).items((list) => list.vector(1, 1).bytes);

/** RFC 8446, section 4.2.8. */
function keyShare(list: Cursor): KeyShare {
  const code = list.number(2);
  return {
    group: named(code, GROUPS),
    ...(POST_QUANTUM_GROUPS.has(code) && { post_quantum: true }),
    key_exchange: list.vector(2, 1).bytes.toString('base64'),
  };
}

/** RFC 9849, section 5. */
function encryptedHello(body: Cursor): Fields {
  const type = body.number(1);
  if (!body.require(type <= 1)) return {};
  if (type === 1) return { kind: 'inner' };
  const fields = {
    kdf: named(body.number(2), HPKE_KDFS),
    aead: named(body.number(2), HPKE_AEADS),
    config_id: body.number(1),
    enc: body.vector(2).bytes.toString('base64'),
    payload: body.vector(2, 1).bytes.toString('base64'),
  };
  return { kind: 'outer', ...(!body.damaged && fields) };
}

const empty = (): Fields => ({});
const signatureSchemes = (body: Cursor): Fields => ({ algorithms: namedList(body.vector(2, 1), SIGNATURE_SCHEMES) });

const READERS: Partial<Record<number, (body: Cursor) => Fields>> = {
  [Extension.serverName]: serverName,
  [Extension.supportedGroups]: (body) => ({ groups: body.vector(2, 1).numbers(2) }),
  [Extension.pointFormats]: (body) => ({ formats: body.vector(1, 1).numbers(1) }),
  [Extension.signatureAlgorithms]: signatureSchemes,
  [Extension.alpn]: (body) => ({ protocols: protocolNames(body).map((name) => name.toString()) }),
  [Extension.scts]: empty,
  [Extension.encryptThenMac]: empty,
  [Extension.extendedMasterSecret]: empty,
  [Extension.supportedVersions]: (body) => ({ versions: namedList(body.vector(1, 1), VERSIONS) }),
  [Extension.pskModes]: (body) => ({ modes: body.vector(1, 1).numbers(1) }),
  [Extension.postHandshakeAuth]: empty,
  [Extension.certificateSignatureAlgorithms]: signatureSchemes,
  [Extension.keyShare]: (body) => ({ shares: body.vector(2).items(keyShare) }),
  [Extension.ech]: encryptedHello,
};

/** Damage inside an extension makes only that extension invalid. */
export function readExtension(type: number, bytes: Buffer): HelloExtension {
  const body = new Cursor(bytes);
  const fields = READERS[type]?.(body);
  return {
    type,
    ...labelsOf(type, EXTENSIONS.get(type)),
    ...(isPrivateExtension(type) && { private: true }),
    data: { raw: bytes.toString('base64'), ...(fields && { valid: body.require(!body.hasMore), ...fields }) },
  };
}

/** Of an extension that is repeated, which TLS forbids, the last counts. */
export const dataOf = (extensions: readonly HelloExtension[], type: number): ExtensionData | undefined =>
  extensions.findLast((extension) => extension.type === type)?.data;
