// Chains are stored as the text that is served, because clients compare it byte for byte with their files.
import { findRoot, type IssuedChain, isIssuedBy } from '../acme/chains.js';
import { CertwrightError } from '../core/errors.js';
import { SECOND } from '../core/time.js';
import type { Queries } from '../db/database.js';
import type { Certificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { encodePem } from '../pki/pem.js';
import { readCertificates } from '../pki/pki-file.js';
import type { CertContext } from './context.js';

export interface Chain {
  intermediates: string[];
  root: string | null;
}

const MAX_DEPTH = 8;
const MAX_URLS = 2;
const BUILD_TIME_LIMIT = 20 * SECOND;
const FETCH_LIMITS = { timeoutMs: 10 * SECOND, maxBytes: 256 * 1024 };

export const certificatePem = (der: Buffer): string => encodePem('CERTIFICATE', der);

const isRoot = ({ issuer, subject }: Certificate): boolean => issuer.equals(subject);
const rootsOf = ({ cas }: CertContext): Certificate[] => cas.cas.flatMap(({ roots }) => roots);

/** The CA's chain as it came, with the root above it if that is configured, built in, or at the issuer's URL. */
export async function withRoot(context: CertContext, issued: IssuedChain, signal: AbortSignal): Promise<IssuedChain> {
  const top = issued.chain.at(-1) ?? issued.certificate;
  const isTheRoot = (it: Certificate): boolean => isRoot(it) && isIssuedBy(top, it);
  const root = findRoot(issued, rootsOf(context)) ?? (await fetchIssuers(context, top, signal)).find(isTheRoot);
  signal.throwIfAborted();
  return { ...issued, root };
}

/** Follows a certificate's issuers through `offered`, the known roots, and their URLs, for as far as that leads. */
export async function buildChain(
  context: CertContext,
  account: number,
  certificate: Certificate,
  offered: readonly Certificate[],
): Promise<IssuedChain> {
  const signal = AbortSignal.timeout(BUILD_TIME_LIMIT);
  const fetchInTurn = (child: Certificate): Promise<Certificate[]> =>
    context.lookups
      .run(account, signal, () => fetchIssuers(context, child, signal))
      .catch((error) => (signal.aborted ? [] : Promise.reject(error)));
  const built: IssuedChain = { certificate, chain: [], root: undefined };
  for (const { chain } = built; !built.root && chain.length < MAX_DEPTH; ) {
    const top = chain.at(-1) ?? certificate;
    const isNext = (it: Certificate): boolean => !chain.some(({ der }) => der.equals(it.der)) && isIssuedBy(top, it);
    const next = offered.find(isNext) ?? findRoot(built, rootsOf(context)) ?? (await fetchInTurn(top)).find(isNext);
    if (!next) break;
    if (isRoot(next)) built.root = next;
    else chain.push(next);
  }
  return built;
}

/** Through the address guard, since whoever made the certificate chose the URLs. A failure gives nothing. */
async function fetchIssuers({ http }: CertContext, child: Certificate, signal: AbortSignal): Promise<Certificate[]> {
  const nothing = (error: unknown): [] => {
    if (error instanceof CertwrightError || signal.aborted) return [];
    throw error;
  };
  const urls = await Promise.resolve()
    .then(() => child.caIssuerUrls)
    .catch(nothing);
  const fetchFrom = (url: string): Promise<Certificate[]> =>
    http
      .request(url, { ...FETCH_LIMITS, signal })
      .then(({ body }) => readCertificates(body).slice(0, MAX_DEPTH))
      .catch(nothing);
  return (await Promise.all(urls.slice(0, MAX_URLS).map(fetchFrom))).flat();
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
