import { hash } from 'node:crypto';
import { sha256Hex } from '../hash.js';
import { Cursor } from './cursor.js';
import { dataOf, protocolNames } from './extensions.js';
import { Extension, isGrease, registry } from './registry.js';
import type { CodePoint, HelloExtension, HelloInfo } from './types.js';

export interface Offer {
  version: number;
  suites: readonly number[];
  extensions: readonly HelloExtension[];
}

export const withoutGrease = (codes: readonly number[]): number[] => codes.filter((code) => !isGrease(code));
export const codesOf = (points: readonly CodePoint[] = []): number[] => withoutGrease(points.map(({ code }) => code));
export const hex4 = (code: number): string => code.toString(16).padStart(4, '0');

export function offeredVersions({ version, extensions }: Offer): number[] {
  const listed = codesOf(dataOf(extensions, Extension.supportedVersions)?.versions);
  return listed.length > 0 ? listed : [version];
}

export function ja3({ version, suites, extensions }: Offer): Pick<HelloInfo, 'ja3_string' | 'ja3_fingerprint'> {
  const lists = [
    suites,
    extensions.map(({ type }) => type),
    extensions.flatMap(({ data }) => data.groups ?? []),
    extensions.flatMap(({ data }) => data.formats ?? []),
  ];
  const text = [version, ...lists.map((codes) => withoutGrease(codes).join('-'))].join(',');
  return { ja3_string: text, ja3_fingerprint: hash('md5', text) };
}

const JA4_VERSIONS = registry('0002: s2 0300: s3 10 11 12 13');

const count = (codes: readonly number[]): string => String(Math.min(99, codes.length)).padStart(2, '0');
const sorted = (codes: readonly number[]): string => codes.map(hex4).sort().join(',');
const digest = (text: string): string => (text ? sha256Hex(text).slice(0, 12) : '0'.repeat(12));
const ends = (text: string): string => `${text[0]}${text.at(-1)}`;

/** From the bytes, since a name need not be UTF-8. */
function protocolMark(extensions: readonly HelloExtension[]): string {
  const [first] = protocolNames(new Cursor(Buffer.from(dataOf(extensions, Extension.alpn)?.raw ?? '', 'base64')));
  if (!first) return '00';
  const mark = ends(first.toString('latin1'));
  return /^[0-9A-Za-z]{2}$/.test(mark) ? mark : ends(first.toString('hex'));
}

/** JA4 for TLS over TCP. The other members of its family have a licence that does not suit this package. */
export function ja4(offer: Offer): Pick<HelloInfo, 'ja4_string' | 'ja4_fingerprint'> {
  const suites = withoutGrease(offer.suites);
  const types = withoutGrease(offer.extensions.map(({ type }) => type));
  const version = JA4_VERSIONS.get(Math.max(...offeredVersions(offer))) ?? '00';
  const destination = types.includes(Extension.serverName) ? 'd' : 'i';
  const head = `t${version}${destination}${count(suites)}${count(types)}${protocolMark(offer.extensions)}`;
  const schemes = codesOf(dataOf(offer.extensions, Extension.signatureAlgorithms)?.algorithms).map(hex4);
  const others = sorted(types.filter((type) => type !== Extension.serverName && type !== Extension.alpn));
  const parts = [sorted(suites), schemes.length > 0 ? `${others}_${schemes.join(',')}` : others];
  return { ja4_string: [head, ...parts].join('_'), ja4_fingerprint: [head, ...parts.map(digest)].join('_') };
}
