// Places orders. Each operation can be run again after any failure: it finds the key that it made and the order that it
// placed, and goes on from there. A new key takes the place of an old one only when its certificate is installed.
import { rm } from 'node:fs/promises';
import { CertwrightError } from '../core/errors.js';
import { formatTime, SECOND } from '../core/time.js';
import type { Csr } from '../pki/csr.js';
import { sha256Hex } from '../pki/hash.js';
import type { Instance } from './answers.js';
import { isRefusal, oneLine } from './api.js';
import { DEFAULT_KEY_TYPE, type KeyType } from './choices.js';
import { exists } from './file-swap.js';
import { generateKey, keepCopy, keyWithHash, type StoredKey, storeKey, typeOfKey } from './keys.js';
import { localState } from './local-state.js';
import { commandFor, type Session, withFiles } from './session.js';
import { type CertRequest, type Survey, survey, updateThen, updateWithCsr } from './survey.js';
import { sameNames } from './wishes.js';

export interface OrderRequest extends CertRequest {
  force?: boolean | undefined;
}

/** Gives the instance to wait for. It is active already if an earlier run was cut off before it wrote the files. */
export type Order = (session: Session, request: OrderRequest) => Promise<Instance>;

export const buy: Order = (session, request) =>
  withFiles(session, async () => {
    const found = await survey(session, request, { isNew: true });
    const { name, cert, keys, paths } = found;
    const present = keyWithHash(keys, cert.pubkey_hash) ?? keys.installed ?? keys.waiting;
    if (!request.force) {
      const hash = request.csr ? sha256Hex(request.csr.publicKey) : present?.hash;
      const earlier = await unfinished(session, found, hash);
      if (earlier) return earlier;
      await requireRoomToBuy(found, hash);
    }
    if (request.csr) return place(session, found, request.csr, 'buy');
    if (present) sayReused(session, present, `${commandFor('rekey', name)} makes a new one`);
    // Files without a key belong to a key that lies elsewhere, and are in use until the new certificate comes.
    const path = (await exists(paths.crt)) ? paths.newKey : paths.key;
    return place(session, found, present ?? (await makeKey(session, path, DEFAULT_KEY_TYPE)), 'buy');
  });

async function requireRoomToBuy({ name, cert, keys, paths }: Survey, hash: string | undefined): Promise<void> {
  const refuse = (message: string): never => {
    throw new CertwrightError('order_not_needed', `${message}; --force orders all the same`);
  };
  const { current, pending, latest } = cert;
  const live = pending ?? current;
  if (live && live.pubkey_hash !== hash && !keyWithHash(keys, live.pubkey_hash)) {
    const state = pending ? 'a pending order' : 'a certificate';
    refuse(
      `${name} has ${state} for a key that is not in ${paths.key}, and ${commandFor('rekey', name)} replaces that`,
    );
  }
  if (current && !current.expiring && !pending) {
    refuse(`${name} has a certificate${until(current)}; ${commandFor('reissue', name)} can change its names`);
  }
  if (!latest && (await exists(paths.crt))) {
    refuse(`${paths.crt} is not from this server, and \`certwright cert import\` would take it over`);
  }
}

export const renew: Order = (session, request) =>
  withFiles(session, async () => {
    const found = await survey(session, request);
    const { current } = found.cert;
    if (!request.force) {
      const earlier = await unfinished(session, found, found.cert.pubkey_hash);
      if (earlier) return earlier;
      if (current && !current.expiring && !found.cert.pending) {
        const message = `${found.name} is not due, having a certificate${until(current)}; --force renews it now`;
        throw new CertwrightError('order_not_needed', message);
      }
    }
    return place(session, found, sameKey(found, request), 'buy');
  });

export const reissue: Order = (session, request) =>
  withFiles(session, async () => {
    const found = await survey(session, request);
    // A change of names that the server has made already is an earlier run's. A plain reissue is always meant.
    const mayBeRepeat = found.cert.pending || request.wishes.addNames || request.wishes.removeNames;
    const earlier = mayBeRepeat && !request.csr && (await unfinished(session, found, found.cert.pubkey_hash));
    return earlier || place(session, found, sameKey(found, request), 'reissue');
  });

/** Another machine may have replaced a key because it was stolen, so going back to the one here must be asked for. */
function sameKey({ name, cert, keys }: Survey, { csr, force }: OrderRequest): StoredKey | Csr | undefined {
  const key = csr ?? keyWithHash(keys, cert.pubkey_hash);
  if (key || !keys.installed || force) return key ?? keys.installed;
  throw new CertwrightError(
    'key_mismatch',
    `${name} now has another key than ${keys.installed.path}. Put that key in ${keys.installed.path}.new, or make a ` +
      `new one with ${commandFor('rekey', name)}, or go back to this one with --force`,
  );
}

export const rekey: Order = (session, request) =>
  withFiles(session, async () => {
    const found = await survey(session, request);
    const { installed, waiting } = found.keys;
    if (request.csr) return place(session, found, request.csr, 'reissue');
    if (waiting && !request.force) {
      sayReused(session, waiting, '--force sets it aside and makes another');
      return (await unfinished(session, found, waiting.hash)) ?? place(session, found, waiting, 'reissue');
    }
    if (waiting) {
      session.reporter.info(`The old ${waiting.path} is kept as ${await keepCopy(waiting.path, waiting.content)}.`);
      await rm(waiting.path);
    }
    const usualType = (installed && typeOfKey(installed.key)) ?? DEFAULT_KEY_TYPE;
    return place(session, found, await makeKey(session, found.paths.newKey, usualType), 'reissue');
  });

/** What an earlier run with the same wishes left for this key: a pending order, or a certificate not yet installed. */
async function unfinished(
  session: Session,
  found: Survey,
  hash: string | null | undefined,
): Promise<Instance | undefined> {
  const { name, cert, plan, keys } = found;
  const instance = cert.pending ?? cert.current;
  if (!instance || instance.pubkey_hash !== hash || Object.keys(plan.update).length > 0) return undefined;
  if (!sameNames(instance.dns_names, plan.names)) return undefined;
  if (cert.pending) session.reporter.info(`The order for ${name} is placed already.`);
  const isInstalled = async (): Promise<boolean> =>
    keys.waiting?.hash !== hash && (await localState(session.layout, name, cert)) === 'current';
  return cert.pending || (!instance.expiring && !(await isInstalled())) ? instance : undefined;
}

function sayReused({ keyType, reporter }: Session, { path, key }: StoredKey, alternative: string): void {
  if (!keyType || typeOfKey(key)?.startsWith(keyType)) reporter.info(`Using the key in ${path}; ${alternative}.`);
  else reporter.warn(`using the key in ${path}, though it is not ${keyType}; ${alternative}`);
}

async function makeKey({ keyType, reporter }: Session, path: string, usualType: KeyType): Promise<StoredKey> {
  const stored = await storeKey(path, await generateKey(keyType ?? usualType));
  reporter.info(`Made an ${typeOfKey(stored.key)} key in ${path}.`);
  return stored;
}

async function place(
  session: Session,
  found: Survey,
  key: StoredKey | Csr | undefined,
  action: 'buy' | 'reissue',
): Promise<Instance> {
  const { name, cert, plan } = found;
  // The API reissues only while a certificate is active.
  const order = (): Promise<Instance> => session.api.order(name, cert.current ? action : 'buy');
  const instance = await updateThen(session, found, updateWithCsr(found, key), order).catch((error) => {
    if (isRefusal(error, 'key_compromised')) error.message += `, as ${commandFor('rekey --force', name)} does`;
    throw error;
  });
  session.reporter.info(`Ordered a certificate for ${plan.names.join(', ')}.`);
  if (instance.notice) session.reporter.warn(oneLine(instance.notice));
  return instance;
}

const until = ({ expiration }: Instance): string => (expiration ? ` until ${formatTime(expiration * SECOND)}` : '');
