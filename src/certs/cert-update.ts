// Creates and changes certificate objects. Whether the names and the CSR agree is checked only when ordering, since
// clients change one before the other.
import { randomBytes } from 'node:crypto';
import { CertwrightError } from '../core/errors.js';
import { printable, quote } from '../core/text.js';
import { sha256Hex } from '../pki/hash.js';
import { approvalMethod, approverEmail, requireApprovable } from './approval-rules.js';
import { DEFAULT_TYPE } from './ca-config.js';
import { findCert, inAccount } from './cert-store.js';
import type { CertContext } from './context.js';
import { checkCsr, MAX_NAMES } from './csr-rules.js';
import { commonName, type RequestedName } from './names.js';
import { retryRenewal } from './renewal-store.js';
import type { CertPatch } from './shapes.js';
import type { Cert } from './tables.js';

export const DEFAULT_AUTO_RENEW = true;
const MAX_TAGS = 64;
const MAX_TAG_LENGTH = 100;

const bad = (field: string, message: string): CertwrightError =>
  new CertwrightError('bad_parameter', message, { field });

export function updateCert(context: CertContext, account: number, cn: string, patch: CertPatch): Promise<Cert> {
  const { database, cas, clock } = context;
  const csr = patch.csr === undefined ? undefined : checkCsr(patch.csr, cn);
  return inAccount(database, account, async (transaction) => {
    const old = await findCert(transaction, account, cn);
    const missing = (field: string): never => {
      throw new CertwrightError('missing_parameter', `a new certificate needs ${field}`, { field });
    };
    const request = csr
      ? { csr: csr.der, pubkey_hash: sha256Hex(csr.publicKey), csr_names: JSON.stringify(csr.names) }
      : old
        ? { csr: old.csr, pubkey_hash: old.pubkey_hash, csr_names: old.csr_names }
        : missing('csr');
    const method =
      patch.approvalMethod === undefined
        ? (old?.approval_method ?? missing('approval_method'))
        : approvalMethod(patch.approvalMethod, 'approval_method');
    const given = patch.approverEmail === undefined ? old?.approver_email : patch.approverEmail;
    const own = {
      name: cn,
      method,
      email: method === 'email' && given ? approverEmail(given, 'approver_email') : null,
    };
    requireApprovable(own);
    const type = patch.type?.trim().toLowerCase() ?? old?.type ?? DEFAULT_TYPE;
    if (type !== old?.type) cas.requireCasOf(type);

    const values = {
      ...request,
      type,
      approval_method: method,
      approver_email: own.email,
      sans: patch.sans === undefined ? (old?.sans ?? null) : readSans(patch.sans, own),
      tags: JSON.stringify(readTags(patch, old)),
      auto_renew: Number(patch.autoRenew ?? old?.auto_renew ?? DEFAULT_AUTO_RENEW),
      muted: Number(patch.muted ?? old?.muted ?? false),
    };
    if (old) {
      await transaction.updateTable('certs').set(values).where('id', '=', old.id).execute();
      if (old.current !== null) await retryRenewal(transaction, old.id, clock());
      return { ...old, ...values };
    }
    const row = { ...values, account, cn, download_token: randomBytes(18).toString('base64url'), created_at: clock() };
    return transaction.insertInto('certs').values(row).returningAll().executeTakeFirstOrThrow();
  });
}

/** Clients echo the objects that they were sent, so other members are ignored. */
function readSans(given: unknown, own: RequestedName): string | null {
  if (given === null) return null;
  const shape = 'sans must be null, or a JSON array of objects such as {"type": "dns", "value": "www.example.com"}';
  if (!Array.isArray(given)) throw bad('sans', shape);
  const sans = new Map<string, RequestedName>();
  for (const item of given) {
    const san = typeof item === 'string' ? { value: item } : item;
    if (typeof san?.value !== 'string' || typeof (san.approver_email ?? '') !== 'string') throw bad('sans', shape);
    if ((san.type ?? 'dns') !== 'dns') throw bad('sans', `the type of the SAN ${quote(san.value)} must be "dns"`);
    const name = commonName(san.value, 'sans');
    if (name === own.name) continue;
    const method = approvalMethod(san.approval_method ?? own.method, 'sans');
    const address = san.approver_email || own.email;
    const wanted = { name, method, email: method === 'email' && address ? approverEmail(address, 'sans') : null };
    requireApprovable(wanted, 'sans');
    sans.set(name, wanted);
    if (sans.size >= MAX_NAMES) throw bad('sans', `a certificate can have at most ${MAX_NAMES} names`);
  }
  return JSON.stringify([...sans.values()]);
}

function readTags({ tags: given, tagChanges = new Map() }: CertPatch, old: Cert | undefined): string[] {
  const base: unknown = given === undefined ? JSON.parse(old?.tags ?? '[]') : given;
  if (!Array.isArray(base) || base.some((tag) => typeof tag !== 'string')) {
    throw bad('tags', 'tags must be a JSON array of strings');
  }
  const tags = new Set<string>(base);
  for (const [tag, isWanted] of tagChanges) isWanted ? tags.add(tag) : tags.delete(tag);
  if (tags.size > MAX_TAGS) throw bad('tags', `a certificate can have at most ${MAX_TAGS} tags`);
  if ([...tags].some((tag) => tag.trim() === '' || tag.length > MAX_TAG_LENGTH || printable(tag) !== tag)) {
    throw bad('tags', `a tag is one line of 1 to ${MAX_TAG_LENGTH} characters`);
  }
  return [...tags];
}
