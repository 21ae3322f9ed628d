import { rootCertificates } from 'node:tls';

/** Mozilla's roots in PEM, as they are built into Node. */
export const builtInRootsPem = (): Buffer => Buffer.from(rootCertificates.join('\n'));
