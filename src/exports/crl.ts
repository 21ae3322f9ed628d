// certwright/crl: reads and verifies certificate revocation lists of any size, with no I/O.
export { CertwrightError, type ErrorCode } from '../core/errors.js';
export type { Crl, CrlEntry, CrlFault, CrlFaultCode, CrlIssuer, CrlScope } from '../pki/crl/crl.js';
export { type CrlSource, type ReadCrlOptions, readCrl } from '../pki/crl/reader.js';
export { covers, faultsAt } from '../pki/crl/rules.js';
