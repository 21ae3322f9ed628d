// Compares what the user asks for with what the server and this machine hold, before anything is changed.
import { CertwrightError, messageOf } from '../core/errors.js';
import { readNames } from '../pki/certificate-names.js';
import { type Csr, csrPem, readCsr } from '../pki/csr.js';
import { createCsr } from '../pki/csr-writer.js';
import { sha256Hex } from '../pki/hash.js';
import type { Cert } from './answers.js';
import { type CertUpdate, Refusal } from './api.js';
import { keyWithHash, type LocalKeys, readKeys, type StoredKey } from './keys.js';
import { type CertPaths, pathsOf } from './layout.js';
import { readLeaf } from './local-state.js';
import type { Session } from './session.js';
import { type Plan, planFor, sameNames, undoing, type Wishes } from './wishes.js';

export interface CertRequest {
  name: string;
  wishes: Wishes;
  /** For a key that is kept elsewhere. */
  csr?: Csr | undefined;
}

export interface Survey {
  name: string;
  cert: Cert;
  paths: CertPaths;
  keys: LocalKeys;
  plan: Plan;
}

/** The caller holds the folder's lock. */
export async function survey(session: Session, request: CertRequest, { isNew = false } = {}): Promise<Survey> {
  const { name, csr } = request;
  const paths = pathsOf(session.layout, name);
  const keys = await readKeys(paths);
  if (csr && keys.installed && !keyWithHash(keys, sha256Hex(csr.publicKey))) {
    const message = `the CSR is not for the key in ${paths.key}, which its certificate would be put beside`;
    throw new CertwrightError('key_mismatch', `${message}; put the CSR's key in ${paths.newKey}, or use other folders`);
  }
  const cert = await (isNew ? session.api.cert(name, ['csr']) : session.api.existingCert(name, ['csr']));
  const wishes = { ...request.wishes };
  wishes.removeNames &&= await stillToRemove(wishes.removeNames, cert, paths);
  // A CSR that lists names says which are wanted. One that has only a common name changes nothing that exists.
  if (csr && !wishes.addNames && !wishes.removeNames && (csr.altNames.length > 0 || !cert.exists))
    wishes.sans ??= csr.names;
  if (!cert.exists && !wishes.methods?.has('') && !wishes.emails?.has('')) {
    const { names, update } = planFor(name, cert, wishes);
    const method = update.approval_method ? undefined : await usualMethod(session, names, wishes.type);
    if (method) wishes.methods = new Map([['', method], ...(wishes.methods ?? [])]);
  }
  const plan = planFor(name, cert, wishes);
  if (plan.update.approval_method === 'email' && !plan.update.approver_email) {
    const { addresses } = (await session.api.approvalChoices(name, wishes.type)).email;
    const choice = addresses.length > 0 ? `, one of ${addresses.join(', ')}` : '';
    throw new CertwrightError('bad_usage', `approval by e-mail needs --email ADDRESS${choice}`);
  }
  return { name, cert, paths, keys, plan };
}

/** Less those that an earlier run has removed from the object, which the certificate in use still has. */
async function stillToRemove(names: string[], cert: Cert, paths: CertPaths): Promise<string[]> {
  const leaf = await readLeaf(paths).catch(() => undefined);
  const inUse = [...(cert.current?.dns_names ?? []), ...(leaf ? readNames(leaf).dnsNames : [])];
  return names.filter((name) => cert.dns_names.includes(name) || !inUse.includes(name));
}

/** DNS where it is offered, since it alone serves wildcards and machines that the internet cannot reach. */
async function usualMethod({ api }: Session, names: string[], type: string | undefined): Promise<string> {
  const { dns, http } = await api.approvalChoices(names[0] as string, type);
  return !dns.available && http.available && !names.some((name) => name.startsWith('*')) ? 'http' : 'dns';
}

/** The plan's update, with a new CSR unless the server's is for this key and these names already. */
export function updateWithCsr({ cert, plan, paths }: Survey, source: StoredKey | Csr | undefined): CertUpdate {
  if (!source) {
    if (sameNames(plan.names, cert.dns_names)) return plan.update;
    const message = `other names need a new CSR, but the key is not in ${paths.key}; make one where it is, and give --csr`;
    throw new CertwrightError('key_mismatch', message);
  }
  if (!('key' in source)) return { ...plan.update, csr: csrPem(source) };
  const isStored = cert.pubkey_hash === source.hash && cert.csr && sameNames(readCsr(cert.csr).names, plan.names);
  return isStored
    ? plan.update
    : { ...plan.update, csr: csrPem(createCsr({ privateKey: source.key, names: plan.names })) };
}

/** Automatic renewal uses what the server holds, so the update is taken back if the server then refuses `request`. */
export async function updateThen<T>(
  { api, reporter }: Session,
  { name, cert }: Survey,
  update: CertUpdate,
  request: () => Promise<T>,
): Promise<T> {
  if (Object.keys(update).length === 0) return request();
  await api.update(name, update);
  try {
    return await request();
  } catch (error) {
    if (!(error instanceof Refusal) || !cert.exists) throw error;
    await api.update(name, undoing(update, cert)).catch((fault) => {
      reporter.warn(`the changes to ${name} could not be taken back: ${messageOf(fault)}`);
    });
    throw error;
  }
}
