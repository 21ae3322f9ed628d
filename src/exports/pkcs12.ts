// certwright/pkcs12: reads and writes PKCS#12 (PFX) files.
export { CertwrightError, type ErrorCode } from '../core/errors.js';
export type { Certificate } from '../pki/certificate.js';
export type { CertificateEntry, Contents, KeyEntry } from '../pki/pkcs12/contents.js';
export { DEFAULT_LIMITS, type Limits } from '../pki/pkcs12/limits.js';
export * from '../pki/pkcs12/pkcs12.js';
export type { EncodeOptions, Profile } from '../pki/pkcs12/profiles.js';
export type { DecodeOptions } from '../pki/pkcs12/reader.js';
export type { Identity } from '../pki/pkcs12/selection.js';
export type { CertificateInput, ContentsInput, IdentityOptions, TrustStoreEntry } from '../pki/pkcs12/writer.js';
