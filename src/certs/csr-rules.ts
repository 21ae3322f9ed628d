// What a CSR must be for any CA to take it.
import { CertwrightError, type ErrorCode } from '../core/errors.js';
import { quote } from '../core/text.js';
import { type Csr, csrDigest, readCsr } from '../pki/csr.js';
import { describePublicKey } from '../pki/public-key.js';
import { commonName } from './names.js';

/** As at Let's Encrypt. */
export const MAX_NAMES = 100;
const MAX_BYTES = 64 * 1024;
const RSA_SIZES = [2048, 3072, 4096];
const CURVES = ['P-256', 'P-384'];
const DIGESTS = ['sha256', 'sha384', 'sha512'];

function refuse(code: ErrorCode, message: string, cause?: unknown): never {
  throw new CertwrightError(code, message, { field: 'csr', cause });
}

/** It must name `cn`, if that is given. A country is not demanded: `sslmate req` writes none, and ACME CAs drop it. */
export function checkCsr(text: string, cn?: string): Csr {
  const csr = read(text);
  const key = describePublicKey(csr.publicKey);
  if (key.type === 'rsa' && !RSA_SIZES.includes(key.bitLength)) {
    refuse('bad_bitsize', `RSA keys must be 2048, 3072, or 4096 bits, and this one has ${key.bitLength}`);
  }
  if (key.type === 'unknown' || (key.type === 'ecdsa' && !CURVES.includes(key.curve))) {
    refuse('bad_csr', 'the key must be RSA, or ECDSA on the curve P-256 or P-384');
  }
  if (!DIGESTS.includes(csrDigest(csr) ?? '')) {
    refuse('bad_csr', 'the CSR must be signed with SHA-256, SHA-384 or SHA-512; give `openssl req` the flag -sha256');
  }
  if (csr.otherNameKinds.length > 0) {
    refuse(
      'bad_csr',
      `only DNS names can be certified, and the CSR has another kind: ${csr.otherNameKinds.join(', ')}`,
    );
  }
  if (csr.names.length > MAX_NAMES) refuse('bad_csr', `a certificate can have at most ${MAX_NAMES} names`);
  for (const name of csr.names) requireExact(name);
  if (cn !== undefined && !csr.names.includes(cn)) {
    const found = csr.names.length > 0 ? `is for ${csr.names.join(', ')}` : 'has no name';
    refuse('bad_csr', `the CSR ${found}; it must have ${cn} as its common name or an alternative name`);
  }
  return csr;
}

function read(text: string): Csr {
  try {
    const csr = readCsr(text);
    if (csr.der.length > MAX_BYTES) refuse('bad_csr', 'it is larger than 64 KiB');
    return csr;
  } catch (error) {
    if (!(error instanceof CertwrightError)) throw error;
    // A form turns each + that was not encoded into a space.
    const hint = /^[\w/=]+ [\w/= ]+$/m.test(text) ? '; if you sent it with curl -d, use --data-urlencode' : '';
    return refuse('bad_csr', `the CSR cannot be used: ${error.message}${hint}`, error);
  }
}

/** The CA compares the CSR's names with the order's as they are written. */
function requireExact(name: string): void {
  let plain: string;
  try {
    plain = commonName(name);
  } catch (error) {
    if (!(error instanceof CertwrightError)) throw error;
    refuse('bad_csr', `in the CSR, ${error.message}`, error);
  }
  if (plain !== name) refuse('bad_csr', `the CSR must spell ${quote(name)} as ${plain}`);
}
