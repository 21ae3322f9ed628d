import { hash } from 'node:crypto';

// The one-shot call is about twice as quick as createHash for inputs the size of a certificate.
export const sha256 = (bytes: Uint8Array | string): Buffer => hash('sha256', bytes, 'buffer');
export const sha256Hex = (bytes: Uint8Array | string): string => hash('sha256', bytes, 'hex');

/** The digest as a string of one byte a character: the cheapest form to make, and usable as a Map key. */
export const sha256Binary = (bytes: Uint8Array): string => hash('sha256', bytes, 'binary');
