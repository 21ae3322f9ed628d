// Tells the watch what is the account's own. The watch takes its lock before an account's, so none may be held here.

import { hasCode } from '../core/errors.js';
import { type Certificate, parseCertificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { tbsOfCertificate } from '../pki/precertificate.js';
import { authorizeAll, removeAuthorization } from '../watch/authorizations.js';
import type { CertContext } from './context.js';
import { namesIn } from './names.js';
import type { Instance } from './tables.js';

const MAX_NOTE = 200;

const noteFor = (cn: string | undefined): string => `for ${cn}`.slice(0, MAX_NOTE);

/** A log can show the precertificate before the CA hands out the certificate, and only the key is known by then. */
export async function declareKey({ database, clock }: CertContext, instance: Instance): Promise<void> {
  const declaration = { kind: 'pubkey', sha256: instance.pubkey_hash } as const;
  await authorizeAll(database, instance.account, [declaration], noteFor(namesIn(instance.names)[0]?.name), clock());
}

export async function declareCertificate(
  { database, clock }: CertContext,
  account: number,
  cn: string,
  certificate: Certificate,
): Promise<void> {
  const declaration = { kind: 'tbs', sha256: sha256Hex(tbsOfCertificate(certificate)) } as const;
  await authorizeAll(database, account, [declaration], noteFor(cn), clock());
}

/** Once a key is stolen, the certificates that the account has for it stay its own, and any other is news. */
export async function disownKey(context: CertContext, account: number, pubkeyHash: string): Promise<void> {
  const { database, clock } = context;
  const declared = await database.queries
    .selectFrom('authorizations')
    .select('id')
    .where('sha256', '=', pubkeyHash)
    .where('account', '=', account)
    .where('kind', '=', 'pubkey')
    .executeTakeFirst();
  if (!declared) return;
  const instances = await database.queries
    .selectFrom('certs')
    .innerJoin('cert_instances', 'cert_instances.cert', 'certs.id')
    .select(['cn', 'der'])
    .where('certs.account', '=', account)
    .where('cert_instances.pubkey_hash', '=', pubkeyHash)
    .orderBy('cert_instances.id')
    .execute();
  for (const { cn, der } of instances) if (der) await declareCertificate(context, account, cn, parseCertificate(der));
  await removeAuthorization(database, account, declared.id, clock()).catch((error) => {
    if (!hasCode(error, 'not_found')) throw error;
  });
}
