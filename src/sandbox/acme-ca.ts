// Alder's ACME server. Its records are in the ledger's journal, so an order and its certificate are saved together.
import { type Clock, DAY, SECOND } from '../core/time.js';
import type { Certificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { encodePem } from '../pki/pem.js';
import { AcmeFront } from './acme-front.js';
import { type AcmeBackend, AcmeService, finalized } from './acme-service.js';
import { fileAnswer } from './answer.js';
import { BOTH_LOGS, type IssuedCertificate, type Ledger } from './ledger.js';
import type { Interceptor, LoopbackServer } from './loopback-server.js';

export interface SandboxAcme {
  directoryUrl: string;
  /** In PEM. */
  root: string;
  intercept: Interceptor;
}

const CA = 'alder';
const LIFETIME = 90 * DAY;

export function serveAcme(server: LoopbackServer, ledger: Ledger, clock: Clock): SandboxAcme {
  const { key, chain } = ledger.cas[CA].authority;
  // It issues for any name, so like the control token its address is known only to whoever can read the state folder.
  const prefix = `acme/${sha256Hex(`acme ${key.save()}`).slice(0, 32)}`;
  const front = new AcmeFront(new AcmeService(`${server.url}/${prefix}`, backendOf(ledger), clock));
  const root = encodePem('CERTIFICATE', chain.at(-1) as Buffer);
  server.route('root.pem', () => fileAnswer('application/x-pem-file', root));
  return {
    directoryUrl: `${server.url}/${prefix}/directory`,
    root,
    intercept: (exchange) => {
      const { log, path } = exchange;
      return !log && path.startsWith(`${prefix}/`) ? front.answer(exchange, path.slice(prefix.length + 1)) : undefined;
    },
  };
}

function backendOf(ledger: Ledger): AcmeBackend {
  const { authority, profile } = ledger.cas[CA];
  const recordOf = ({ serial }: Certificate): IssuedCertificate =>
    ledger.find(CA, serial.toString('hex')) as IssuedCertificate;
  return {
    records: ledger.acme,
    chain: authority.chain.slice(0, -1),
    caaDomains: profile.owner?.caaDomains ?? [],
    save: (records) => ledger.change((draft) => draft.keep(records)),
    issue: (order, { publicKey }) =>
      ledger.change((draft) => {
        const notBefore = Math.floor(draft.now / SECOND) * SECOND;
        const issued = draft.issue({
          ca: CA,
          dnsNames: order.names,
          notBefore,
          notAfter: notBefore + LIFETIME,
          publicKey,
        });
        draft.logPrecertificate(issued, BOTH_LOGS);
        draft.logCertificate(issued, BOTH_LOGS);
        draft.keep([finalized(order, issued.issuance.certificate)]);
      }),
    revokedAt: (certificate) => ledger.revocations.get(recordOf(certificate))?.revokedAt,
    revoke: (certificate, reason) =>
      ledger.change((draft) =>
        draft.revoke(recordOf(certificate), { revokedAt: draft.now, reason: reason || undefined }),
      ),
  };
}
