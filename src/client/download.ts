// Fetches the certificate that suits the keys on this machine, and installs it.
import { CertwrightError, hasCode } from '../core/errors.js';
import { HOUR, SECOND } from '../core/time.js';
import type { Cert, Instance } from './answers.js';
import { isOutage, Refusal, WITH_PEM } from './api.js';
import { exists } from './file-swap.js';
import { type Installation, install, readBundle } from './install.js';
import { keyWithHash, type LocalKeys, readKeys } from './keys.js';
import { namesOnDisk, pathsOf } from './layout.js';
import { reloadIfOwed } from './reload.js';
import { commandFor, type Session, withFiles } from './session.js';
import { failureText } from './waiting.js';

export interface Download extends Installation {
  name: string;
  /** Undefined if there was nothing to install, which `problems` explains. */
  instance: Instance | undefined;
}

export interface Downloads {
  results: Download[];
  reloaded: boolean;
}

/** One name's trouble does not hold up the others. `report` hears of each before the reload, which may throw. */
export function download(
  session: Session,
  names: readonly string[],
  report: (result: Download) => Promise<void>,
): Promise<Downloads> {
  return withFiles(session, async () => {
    const results: Download[] = [];
    let commonFault: CertwrightError | undefined;
    for (const name of names) {
      if (session.signal.aborted) break;
      const result = await downloadOne(session, name).catch((error): Download | undefined => {
        if (session.signal.aborted) return undefined;
        if (!(error instanceof CertwrightError)) throw error;
        if (!affectsEveryName(error)) return { ...NOTHING, name, problems: [error.message] };
        commonFault = error;
        return undefined;
      });
      if (!result) break;
      results.push(result);
      await report(result);
    }
    // A reload that is owed does not need the server.
    const reloaded = session.reload ? await reloadIfOwed(session.layout, names, session.reload) : [];
    if (reloaded.length > 0) session.reporter.info('The reload command has run.');
    session.signal.throwIfAborted();
    if (commonFault) throw commonFault;
    return { results, reloaded: reloaded.length > 0 };
  });
}

/** The names for `--all`. A lone key that the server does not know, as a refused order leaves, is no cause for alarm. */
export async function namesToSweep({ api, layout }: Session): Promise<string[]> {
  const names: string[] = [];
  for (const name of await namesOnDisk(layout)) {
    // If the server cannot say, the download reports that.
    const isKnown = (): Promise<boolean> =>
      api.cert(name).then(
        ({ latest }) => Boolean(latest),
        () => true,
      );
    if ((await exists(pathsOf(layout, name).crt)) || (await isKnown())) names.push(name);
  }
  return names;
}

const NOTHING = { changed: false, files: {}, instance: undefined };

const affectsEveryName = (error: CertwrightError): boolean =>
  isOutage(error) ||
  (error instanceof Refusal && error.status === 401) ||
  hasCode(error, 'tls_failed', 'name_not_resolved');

async function downloadOne(session: Session, name: string): Promise<Download> {
  const paths = pathsOf(session.layout, name);
  const keys = await readKeys(paths);
  const cert = await session.api.existingCert(name, WITH_PEM);
  const { crt, chain, root, ...rest } = await chooseInstance(session, name, cert, keys);
  const bundle = readBundle(name, { crt: crt ?? '', chain: chain ?? [], root: root ?? null });
  const installation = await install(paths, bundle, keys, session);
  const instance = { ...rest, crt: undefined, chain: undefined, root: undefined };
  const delay = instance.expiring && whyNotRenewed(name, cert, instance);
  if (delay) session.reporter.warn(`${name} expires soon, and ${delay}`);
  return { name, instance, ...installation };
}

/** A renewal that goes well is over long before this. */
const RENEWAL_GRACE = HOUR;

/** An order that lacks a record stays pending for days, and one that the server refuses leaves no instance. */
function whyNotRenewed(name: string, cert: Cert, { id, renew_at }: Instance): string | undefined {
  if (cert.latest?.failure) return whyNone(name, cert);
  if (id !== cert.current?.id || !renew_at || Date.now() < renew_at * SECOND + RENEWAL_GRACE) return undefined;
  if (cert.pending) return whyNone(name, cert);
  return cert.muted ? undefined : `no order for it is pending; ${commandFor('renew', name)} places one`;
}

async function chooseInstance(
  { api, reporter }: Session,
  name: string,
  cert: Cert,
  keys: LocalKeys,
): Promise<Instance> {
  const { current } = cert;
  if (!current)
    throw new CertwrightError('no_active_instance', `${name} has no active certificate: ${whyNone(name, cert)}`);
  if (!keys.installed || keyWithHash(keys, current.pubkey_hash)) return current;

  const advice = `put its key in ${keys.installed.path}.new, or run ${commandFor('rekey', name)}`;
  for (const key of [keys.waiting, keys.installed]) {
    const older = key && (await api.instanceForKey(name, key.hash));
    if (older?.state !== 'active') continue;
    reporter.warn(`${name} has a newer certificate with another key, and the one here will not be renewed; ${advice}`);
    return older;
  }
  const message = `no active certificate of ${name} is for the key in ${keys.installed.path}`;
  throw new CertwrightError('key_mismatch', `${message}. For the current one, ${advice}`);
}

function whyNone(name: string, { pending, latest }: Cert): string {
  if (pending) return `its order is still pending; ${commandFor('show', name)} says what is missing`;
  if (latest?.failure) return `its last order ${failureText(latest.failure)}`;
  if (latest?.state === 'revoked') return `it was revoked; ${commandFor('rekey', name)} replaces it`;
  return `${latest ? `it is ${latest.state}` : 'none was ordered'}; ${commandFor('renew', name)} orders one`;
}
