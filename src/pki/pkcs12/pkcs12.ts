// The library's functions. Each has a twin ending in Async, which leaves the event loop free.
import type { KeyObject } from 'node:crypto';
import { checkOptionNames } from '../../core/option-names.js';
import type { Certificate } from '../certificate.js';
import type { Contents } from './contents.js';
import type { EncodeOptions } from './profiles.js';
import { type DecodeOptions, readContents } from './reader.js';
import { chooseIdentity, contentsPem, type Identity, soleIdentity, trustedCertificates } from './selection.js';
import { runInTurns, runNow, type Work } from './work.js';
import {
  type CertificateInput,
  type ContentsInput,
  type IdentityOptions,
  type TrustStoreEntry,
  writeContents,
  writeIdentity,
  writeTrustStore,
} from './writer.js';

/** Java's customary password, for files that are protected by other means. */
export const DEFAULT_PASSWORD = 'changeit';

export interface ChainOptions extends DecodeOptions {
  /** Chooses among several keys by friendly name. */
  alias?: string | undefined;
}

export interface Abortable {
  signal?: AbortSignal | undefined;
}

const DECODE = ['limits', 'requireMac', 'macPassword'];
const CHAIN = [...DECODE, 'alias'];
const ENCODE = ['profile', 'iterations', 'randomBytes'];
const IDENTITY = [...ENCODE, 'friendlyName'];

function now<T>(work: Work<T>, names: readonly string[], options: object = {}): T {
  checkOptionNames(options, names, 'bad_parameter');
  return runNow(work);
}

function inTurns<T>(work: Work<T>, names: readonly string[], options: Abortable = {}): Promise<T> {
  checkOptionNames(options, [...names, 'signal'], 'bad_parameter');
  return runInTurns(work, options.signal);
}

/** Everything in a file. */
export function decodeAll(file: Uint8Array, password: string, options?: DecodeOptions): Contents {
  return now(readContents(file, password, options), DECODE, options);
}

export async function decodeAllAsync(
  file: Uint8Array,
  password: string,
  options?: DecodeOptions & Abortable,
): Promise<Contents> {
  return inTurns(readContents(file, password, options), DECODE, options);
}

/** A key, its certificate and the CA certificates. */
export function decodeChain(file: Uint8Array, password: string, options?: ChainOptions): Identity {
  return chooseIdentity(now(readContents(file, password, options), CHAIN, options), options?.alias);
}

export async function decodeChainAsync(
  file: Uint8Array,
  password: string,
  options?: ChainOptions & Abortable,
): Promise<Identity> {
  return chooseIdentity(await inTurns(readContents(file, password, options), CHAIN, options), options?.alias);
}

/** The key and certificate of a file that holds no others. */
export function decode(file: Uint8Array, password: string, options?: DecodeOptions): Identity {
  return soleIdentity(decodeAll(file, password, options));
}

export async function decodeAsync(
  file: Uint8Array,
  password: string,
  options?: DecodeOptions & Abortable,
): Promise<Identity> {
  return soleIdentity(await decodeAllAsync(file, password, options));
}

/** The certificates of a trust store. */
export function decodeTrustStore(file: Uint8Array, password: string, options?: DecodeOptions): Certificate[] {
  return trustedCertificates(decodeAll(file, password, options));
}

export async function decodeTrustStoreAsync(
  file: Uint8Array,
  password: string,
  options?: DecodeOptions & Abortable,
): Promise<Certificate[]> {
  return trustedCertificates(await decodeAllAsync(file, password, options));
}

/** The keys, certificates and CRLs of a file as PEM, with the keys in PKCS#8 and not encrypted. */
export function toPEM(file: Uint8Array, password: string, options?: DecodeOptions): string {
  return contentsPem(decodeAll(file, password, options));
}

export async function toPEMAsync(
  file: Uint8Array,
  password: string,
  options?: DecodeOptions & Abortable,
): Promise<string> {
  return contentsPem(await decodeAllAsync(file, password, options));
}

/** A file with one key, its certificate and any CA certificates. */
export function encode(
  privateKey: KeyObject,
  certificate: CertificateInput,
  caCertificates: readonly CertificateInput[],
  password: string,
  options?: IdentityOptions,
): Buffer {
  return now(writeIdentity(privateKey, certificate, caCertificates, password, options), IDENTITY, options);
}

export async function encodeAsync(
  privateKey: KeyObject,
  certificate: CertificateInput,
  caCertificates: readonly CertificateInput[],
  password: string,
  options?: IdentityOptions & Abortable,
): Promise<Buffer> {
  return inTurns(writeIdentity(privateKey, certificate, caCertificates, password, options), IDENTITY, options);
}

/** A file of certificates that Java takes as trusted. A name that is not given is the subject. */
export function encodeTrustStore(
  entries: readonly TrustStoreEntry[],
  password: string,
  options?: EncodeOptions,
): Buffer {
  return now(writeTrustStore(entries, password, options), ENCODE, options);
}

export async function encodeTrustStoreAsync(
  entries: readonly TrustStoreEntry[],
  password: string,
  options?: EncodeOptions & Abortable,
): Promise<Buffer> {
  return inTurns(writeTrustStore(entries, password, options), ENCODE, options);
}

/** A file with any number of keys, certificates and CRLs. */
export function encodeAll(contents: ContentsInput, password: string, options?: EncodeOptions): Buffer {
  return now(writeContents(contents, password, options), ENCODE, options);
}

export async function encodeAllAsync(
  contents: ContentsInput,
  password: string,
  options?: EncodeOptions & Abortable,
): Promise<Buffer> {
  return inTurns(writeContents(contents, password, options), ENCODE, options);
}
