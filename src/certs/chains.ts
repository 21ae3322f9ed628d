// Chains are stored as the text that is served, because clients compare it byte for byte with their files.
import { findRoot, type IssuedChain } from '../acme/chains.js';
import { CertwrightError } from '../core/errors.js';
import { SECOND } from '../core/time.js';
import type { Queries } from '../db/database.js';
import type { Certificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { encodePem } from '../pki/pem.js';
import { readCertificates } from '../pki/pki-file.js';
import { isSignedBy } from '../pki/signature.js';
import type { CertContext } from './context.js';

export interface Chain {
  intermediates: string[];
  root: string | null;
}

const MAX_DEPTH = 8;
const MAX_URLS = 2;
const FETCH_LIMITS = { timeoutMs: 10 * SECOND, maxBytes: 256 * 1024 };

export const certificatePem = (der: Buffer): string => encodePem('CERTIFICATE', der);

const isIssuedBy = (certificate: Certificate, issuer: Certificate): boolean =>
  certificate.issuer.equals(issuer.subject) && isSignedBy(certificate, issuer.publicKey);

/**
 * Follows a chain up to its root: through `offered`, the roots that are configured or built in, and last the issuers'
 * URLs in the certificates. What cannot be found is left out.
 */
export async function completeChain(
  context: CertContext,
  start: IssuedChain,
  offered: readonly Certificate[],
  signal?: AbortSignal,
): Promise<IssuedChain> {
  const { certificate } = start;
  const roots = context.cas.cas.flatMap((ca) => ca.roots);
  const chain = [...start.chain];
  while (!start.root && chain.length < MAX_DEPTH) {
    const top = chain.at(-1) ?? certificate;
    const isNext = (it: Certificate): boolean => !chain.some(({ der }) => der.equals(it.der)) && isIssuedBy(top, it);
    const next =
      offered.find(isNext) ??
      findRoot({ certificate, chain, root: undefined }, roots) ??
      (await fetchIssuers(context, top, signal)).find(isNext);
    if (!next) break;
    if (next.issuer.equals(next.subject)) return { certificate, chain, root: next };
    chain.push(next);
  }
  return { certificate, chain, root: start.root };
}

async function fetchIssuers({ http }: CertContext, child: Certificate, signal?: AbortSignal): Promise<Certificate[]> {
  const found: Certificate[] = [];
  const forgiving = async (work: () => Promise<unknown>): Promise<void> => {
    await work().catch((error) => {
      if (!(error instanceof CertwrightError)) throw error;
    });
  };
  await forgiving(async () => {
    for (const url of child.caIssuerUrls.filter((it) => /^https?:/i.test(it)).slice(0, MAX_URLS)) {
      await forgiving(async () =>
        found.push(...readCertificates((await http.request(url, { ...FETCH_LIMITS, signal })).body)),
      );
    }
  });
  return found;
}

export async function storeChain(queries: Queries, { chain, root }: IssuedChain): Promise<number> {
  const row = {
    intermediates: JSON.stringify(chain.map(({ der }) => certificatePem(der))),
    root: root ? certificatePem(root.der) : null,
  };
  const sha256 = sha256Hex(row.intermediates + row.root);
  const stored = queries.selectFrom('cert_chains').select('id').where('sha256', '=', sha256);
  const known = await stored.executeTakeFirst();
  if (known) return known.id;
  const insert = queries.insertInto('cert_chains').values({ ...row, sha256 });
  await insert.onConflict((conflict) => conflict.doNothing()).execute();
  return (await stored.executeTakeFirstOrThrow()).id;
}

export async function loadChain(queries: Queries, id: number): Promise<Chain> {
  const row = await queries.selectFrom('cert_chains').selectAll().where('id', '=', id).executeTakeFirstOrThrow();
  return { intermediates: JSON.parse(row.intermediates), root: row.root };
}
