// Takes in a certificate that was obtained elsewhere, so that it is served, tested and renewed like the others.
import { CertwrightError } from '../core/errors.js';
import { printable } from '../core/text.js';
import { formatTime, MINUTE } from '../core/time.js';
import type { Certificate } from '../pki/certificate.js';
import { readNames } from '../pki/certificate-names.js';
import { sha256Hex } from '../pki/hash.js';
import { readCertificates } from '../pki/pki-file.js';
import { activeInstance, certById, inAccount } from './cert-store.js';
import { buildChain } from './chains.js';
import type { CertContext } from './context.js';
import { declareCertificate } from './declarations.js';
import { makeCurrent, signedColumns } from './issued.js';
import { stateOf } from './lifetime.js';
import { areSameNames, defaultSan } from './names.js';
import type { Cert, Instance } from './tables.js';

const MAX_CERTIFICATES = 16;
const CLOCK_SKEW = 5 * MINUTE;

/** `text` holds the certificate, and perhaps its chain in any order. Importing it twice changes nothing. */
export async function importCertificate(context: CertContext, cert: Cert, text: string): Promise<Instance> {
  const { database, clock } = context;
  const { account, cn } = cert;
  const { certificate, others, sans } = readImport(text, cn, clock());
  const columns = await signedColumns(database.queries, await buildChain(context, account, certificate, others));
  await declareCertificate(context, account, cn, certificate);

  return inAccount(database, account, async (transaction) => {
    const instances = transaction.selectFrom('cert_instances').selectAll().where('cert', '=', cert.id);
    const known = await instances.where('sha256', '=', columns.sha256).executeTakeFirst();
    if (known) return known;
    const object = await certById(transaction, cert.id);
    const pubkey_hash = sha256Hex(certificate.publicKey);
    const fits = object.pubkey_hash === pubkey_hash && areSameNames(JSON.parse(object.csr_names), [cn, ...sans]);
    const instance = await transaction
      .insertInto('cert_instances')
      .values({
        ...columns,
        account,
        cert: cert.id,
        origin: 'import',
        pubkey_hash,
        // With it, the same certificate can be ordered again whatever becomes of the object.
        csr: fits ? object.csr : null,
        names: JSON.stringify([cn, ...sans].map((name) => ({ name, method: null, email: null }))),
        has_default_sans: Number(areSameNames(sans, [defaultSan(cn) ?? []].flat())),
        created_at: clock(),
      })
      .returningAll()
      .executeTakeFirstOrThrow();
    const current = await activeInstance(transaction, object, clock());
    const isNewer = !current || certificate.notBefore >= (current.not_before as number);
    if (isNewer && stateOf(instance, clock()) === 'active') await makeCurrent(context, transaction, instance);
    return instance;
  });
}

interface Import {
  certificate: Certificate;
  others: Certificate[];
  sans: string[];
}

function readImport(text: string, cn: string, now: number): Import {
  const refuse = (message: string): never => {
    throw new CertwrightError('bad_parameter', message);
  };
  try {
    const all = readCertificates(Buffer.from(text));
    if (all.length > MAX_CERTIFICATES) refuse(`give one certificate and its chain, not ${all.length} certificates`);
    const leaves = all.filter((it) => readNames(it).dnsNames.includes(cn));
    const [certificate] = leaves;
    if (!certificate) {
      const found =
        printable(
          readNames(all[0] as Certificate)
            .dnsNames.slice(0, 10)
            .join(', '),
        ) || 'no DNS name';
      return refuse(`it is for ${found}, not ${cn}`);
    }
    if (leaves.some(({ der }) => !der.equals(certificate.der)))
      refuse(`there are several for ${cn}; give one at a time`);
    if (certificate.isPrecertificate) refuse('it is a precertificate from a log, which no server can use');
    if (certificate.notAfter <= certificate.notBefore) refuse('it expires before it begins');
    // Every client would install it in place of one that works.
    if (certificate.notBefore > now + CLOCK_SKEW)
      refuse(`it is not valid until ${formatTime(certificate.notBefore)}; import it then`);
    const sans = readNames(certificate).dnsNames.filter((name) => name !== cn);
    return { certificate, others: all, sans };
  } catch (cause) {
    if (!(cause instanceof CertwrightError)) throw cause;
    throw new CertwrightError(cause.code, `the certificate cannot be imported: ${cause.message}`, {
      field: 'crt',
      cause,
    });
  }
}
