// What a CA serves at the URLs in its certificates: its own certificate, its CRLs and its OCSP responder.
import { unescape as decodePercents } from 'node:querystring';
import { type Clock, DAY, HOUR } from '../core/time.js';
import { type Answer, answer, fileAnswer } from './answer.js';
import { buildCrl } from './crl-builder.js';
import type { Ledger } from './ledger.js';
import type { LoopbackServer, Route } from './loopback-server.js';
import { answerOcspRequest, type CertificateStatus } from './ocsp-responder.js';
import type { SandboxCa } from './sandbox-cas.js';

const CRL_LIFETIME = 7 * DAY;
const OCSP_LIFETIME = DAY;

export function serveCa(server: LoopbackServer, ca: SandboxCa, ledger: Ledger, clock: Clock): void {
  server.route(ca.certificatePath, () => fileAnswer('application/pkix-cert', ca.authority.certificate));
  for (const [shard, path] of ca.crlPaths.entries()) server.route(path, crlRoute(ca, shard, ledger, clock));
  if (ca.profile.ocsp) server.route(ca.ocspPath, ocspRoute(ca, ledger, clock));
}

/** There is a new CRL each hour and after each revocation. It is signed when somebody asks for it. */
function crlRoute(ca: SandboxCa, shard: number, ledger: Ledger, clock: Clock): Route {
  let latest: { number: number; file: Answer } | undefined;
  return () => {
    const hours = Math.floor(clock() / HOUR);
    const revoked = [...ledger.revocations].filter(([certificate]) => certificate.ca === ca.id);
    // Neither term ever falls, so the number rises across restarts without being stored. All shards share it.
    const number = hours + revoked.length;
    if (latest?.number !== number) {
      const thisUpdate = revoked.reduce((time, [, { revokedAt }]) => Math.max(time, revokedAt), hours * HOUR);
      const crl = buildCrl(ca.authority, {
        number,
        thisUpdate,
        nextUpdate: thisUpdate + CRL_LIFETIME,
        scope: ca.profile.shards ? { urls: ca.crlUrls.slice(shard, shard + 1), onlyUserCertificates: true } : undefined,
        entries: revoked
          .filter(([certificate]) => certificate.shard === shard)
          .map(([{ serial }, revocation]) => ({ serial: Buffer.from(serial, 'hex'), ...revocation })),
      });
      latest = { number, file: fileAnswer('application/pkix-crl', crl) };
    }
    return latest.file;
  };
}

function ocspRoute(ca: SandboxCa, ledger: Ledger, clock: Clock): Route {
  const statusOf = (serial: Buffer): CertificateStatus => {
    const certificate = ledger.find(ca.id, serial.toString('hex'));
    return certificate ? (ledger.revocations.get(certificate) ?? 'good') : 'unknown';
  };
  return ({ request, path, body }) => {
    // RFC 6960 appendix A.1: a GET has the request in its path, in URL-escaped base64.
    const der =
      request.method === 'POST' ? body : Buffer.from(decodePercents(path.slice(ca.ocspPath.length + 1)), 'base64');
    const now = clock();
    const response = answerOcspRequest(ca.authority, der, statusOf, {
      thisUpdate: now,
      nextUpdate: now + OCSP_LIFETIME,
    });
    return answer(200, 'application/ocsp-response', response);
  };
}
