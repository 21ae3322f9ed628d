import { createSecureContext, createServer } from 'node:tls';
import { DAY } from '../../src/core/time.js';
import { encodePem } from '../../src/pki/pem.js';
import type { IssueOptions, TestAuthority } from '../../src/sandbox/authority.js';
import { listen } from '../net/peers.js';

/** A TLS server on loopback that sends a new certificate from `ca`, and then `rest`. `names` gathers what SNI asked. */
export async function serveChain(ca: TestAuthority, options: Partial<IssueOptions>, rest: Buffer[], host?: string) {
  const { key } = ca.subordinate();
  const validity = { notBefore: Date.now() - DAY, notAfter: Date.now() + DAY };
  const issuance = ca.issue({ dnsNames: ['localhost'], publicKey: key.publicKey, ...validity, ...options });
  const cert = [issuance.certificate, ...rest].map((der) => encodePem('CERTIFICATE', der)).join('');
  const identity = { key: key.save(), cert };
  const names: string[] = [];
  const server = createServer({
    ...identity,
    SNICallback(name, done) {
      names.push(name);
      done(null, createSecureContext(identity));
    },
  });
  return { ...(await listen(server, 'https', host)), issuance, names };
}
