// The certificate chains that a CA hands out (RFC 8555 section 7.4.2).
import { CertwrightError } from '../core/errors.js';
import { builtInRootsPem } from '../net/built-in-roots.js';
import type { Certificate } from '../pki/certificate.js';
import { nameAttribute } from '../pki/distinguished-name.js';
import { readCertificates } from '../pki/pki-file.js';
import { isSignedBy } from '../pki/signature.js';

export interface IssuedChain {
  certificate: Certificate;
  /** Its issuer first. It never holds a root. */
  chain: Certificate[];
  /** The root, in the rare case that the CA sent it. See `findRoot`. */
  root: Certificate | undefined;
}

export const isIssuedBy = (certificate: Certificate, issuer: Certificate): boolean =>
  certificate.issuer.equals(issuer.subject) && isSignedBy(certificate, issuer.publicKey);

export function readChain(body: Buffer): IssuedChain {
  const [certificate, ...chain] = readCertificates(body) as [Certificate, ...Certificate[]];
  if (chain[0] && !isSignedBy(certificate, chain[0].publicKey)) {
    throw new CertwrightError('bad_response', 'the certificate was not signed by the next one in its chain');
  }
  const top = chain.at(-1);
  return { certificate, chain, root: top && isIssuedBy(top, top) ? chain.pop() : undefined };
}

/** The common name of the root that a chain leads to, which is how other clients name a preferred chain too. */
export function rootNameOf({ certificate, chain }: IssuedChain): string | undefined {
  return nameAttribute((chain.at(-1) ?? certificate).issuer, 'CN');
}

let builtInRoots: Certificate[] | undefined;

/** The root above a chain: the one that was sent, one of `extraRoots`, or one of those built into Node. */
export function findRoot(issued: IssuedChain, extraRoots: readonly Certificate[] = []): Certificate | undefined {
  const top = issued.chain.at(-1) ?? issued.certificate;
  const given = issued.root ?? extraRoots.find((root) => isIssuedBy(top, root));
  if (given) return given;
  builtInRoots ??= readCertificates(builtInRootsPem());
  return builtInRoots.find((root) => isIssuedBy(top, root));
}

/** The targets of a Link header (RFC 8288 section 3) that have one relation. */
export function linksOf(header: string | undefined, relation: string, base: string): string[] {
  const links = (header ?? '').matchAll(/<([^<>]*)>((?:"[^"]*"|[^,<"])*)/g);
  return [...links].flatMap(([, target = '', parameters = '']) => {
    const rel = [...parameters.matchAll(/;\s*([\w*-]+)\s*=\s*(?:"([^"]*)"|([^\s;]*))/g)].find(
      ([, name]) => name?.toLowerCase() === 'rel',
    );
    const relations = (rel?.[2] ?? rel?.[3] ?? '').toLowerCase().split(/\s+/);
    return relations.includes(relation) && URL.canParse(target, base) ? [new URL(target, base).href] : [];
  });
}
