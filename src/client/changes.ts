// Changes to a certificate object that order nothing.
import type { KeyObject } from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import type { Certificate } from '../pki/certificate.js';
import { readNames } from '../pki/certificate-names.js';
import type { Csr } from '../pki/csr.js';
import { sha256Hex } from '../pki/hash.js';
import { certificatesPem } from '../pki/pkcs12/selection.js';
import type { Cert, Instance } from './answers.js';
import { keyWithHash, pubkeyHash, type StoredKey, storeKey } from './keys.js';
import { commandFor, type Session, withFiles } from './session.js';
import { type CertRequest, type Survey, survey, updateThen, updateWithCsr } from './survey.js';
import { sameNames, type Wishes } from './wishes.js';

export function edit(session: Session, request: CertRequest): Promise<Cert> {
  return withFiles(session, async () => {
    const { api, reporter } = session;
    const found = await survey(session, request);
    const { name, cert, keys, plan } = found;
    const hasOtherNames = !sameNames(plan.names, cert.dns_names);
    const key = hasOtherNames ? keyWithHash(keys, cert.pubkey_hash) : undefined;
    const update = updateWithCsr(found, request.csr ?? key);
    const edited = await api.update(name, update);
    if (hasOtherNames) {
      reporter.info(`The names take effect with the next order. ${commandFor('reissue', name)} places one now.`);
    } else if (edited.pending && (update.approval_method || update.sans)) {
      await api.order(name, 'redo_approval');
      reporter.info('The pending order now uses this approval.');
    }
    return edited;
  });
}

export interface Import {
  name: string;
  leaf: Certificate;
  /** The other certificates that came with it. */
  chain: Certificate[];
  /** Without either, the key must be in the key folder already. */
  key: KeyObject | undefined;
  csr: Csr | undefined;
  wishes: Wishes;
  force: boolean;
}

/** Hands the server a certificate from elsewhere, with a CSR for its key and names so that it can be renewed. */
export function importCertificate(session: Session, request: Import): Promise<Instance> {
  const { name, leaf, chain, csr, wishes, force } = request;
  return withFiles(session, async () => {
    const { dnsNames: sans, ipAddresses } = readNames(leaf);
    if (ipAddresses.length > 0) session.reporter.warn(`its renewals will lack the addresses ${ipAddresses.join(', ')}`);
    const found = await survey(session, { name, csr, wishes: { ...wishes, sans } }, { isNew: true });
    const { current } = found.cert;
    if (current && current.sha256_fingerprint !== sha256Hex(leaf.der) && !force) {
      const message = `${name} has another certificate on the server; --force imports this one, with its key and names`;
      throw new CertwrightError('order_not_needed', message);
    }
    if (csr && !csr.publicKey.equals(leaf.publicKey)) {
      throw new CertwrightError('key_mismatch', 'the CSR is not for the key of this certificate');
    }
    const update = updateWithCsr(found, csr ?? (await keyOf(found, request)));
    const pem = certificatesPem([leaf, ...chain]);
    const instance = await updateThen(session, found, update, () => session.api.import(name, pem));
    if (current && instance.state === 'active' && (await session.api.cert(name)).current?.id !== instance.id) {
      const next = 'the next order has the key and names of the imported one';
      session.reporter.warn(`${name} keeps the newer certificate that the server has; ${next}`);
    }
    return instance;
  });
}

/** The certificate's key, which is copied to the key folder if it is not there yet. */
async function keyOf({ keys, paths }: Survey, { leaf, key }: Import): Promise<StoredKey> {
  const hash = sha256Hex(leaf.publicKey);
  const refuse = (message: string): never => {
    throw new CertwrightError('key_mismatch', message);
  };
  if (key && pubkeyHash(key) !== hash) refuse('the key is not the key of this certificate');
  const present = keyWithHash(keys, hash);
  if (present) return present;
  if (!key)
    return refuse(`the certificate's key is not in ${paths.key}; give it with --key, or a CSR for it with --csr`);
  if (keys.waiting) refuse(`${paths.newKey} holds another key; move it away first`);
  return storeKey(keys.installed ? paths.newKey : paths.key, key);
}
