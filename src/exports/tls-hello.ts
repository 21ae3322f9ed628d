// certwright/tls-hello: parses and fingerprints a TLS ClientHello, with no I/O.
export { CertwrightError, type ErrorCode } from '../core/errors.js';
export { ClientHelloReader, parseClientHello } from '../pki/tls-hello/reader.js';
export type {
  CipherSuite,
  ClientHello,
  CodePoint,
  ExtensionData,
  HelloExtension,
  HelloInfo,
  KeyShare,
} from '../pki/tls-hello/types.js';
