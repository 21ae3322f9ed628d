// Finds instances that their CA has revoked. The index holds only the CRLs of what it keeps, so for any other
// certificate, such as one whose domain is not watched or whose CA does not log, the CRL is fetched here.
import { CertwrightError } from '../core/errors.js';
import { HOUR, MINUTE } from '../core/time.js';
import { type JobHandler, type JobRequest, scheduleJobs } from '../db/jobs.js';
import { queueMessages } from '../notify/outbox.js';
import { type Certificate, parseCertificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { readCertificates } from '../pki/pki-file.js';
import { revokedAmong } from '../revocation/crl-check.js';
import { crlUrlsOf, isFetchable } from '../revocation/crl-coverage.js';
import { groupBy } from '../revocation/crl-status.js';
import { lastChangeId } from '../revocation/revocation-changes.js';
import { storedStatuses } from '../revocation/stored-revocation.js';
import { inAccount, instanceById } from './cert-store.js';
import { loadChain } from './chains.js';
import type { CertContext } from './context.js';
import { disownKey } from './declarations.js';
import { KEY_COMPROMISE } from './ordering.js';
import { compromiseAlert } from './renewal-messages.js';
import { markRevoked } from './revocation.js';
import type { Instance } from './tables.js';

export interface CrlPace {
  /** How often to see whether the index has found a revocation. */
  lookEvery: number;
  fetchEvery: number;
}

/** The instances that one download answers for, by serial number in hex. */
interface Fetch {
  chain: number;
  urls: string[];
  instances: [serial: string, id: number][];
}

const SURVEY_JOB = 'survey-cert-crls';
const FETCH_JOB = 'fetch-cert-crl';
const PAGE = 1000;
const REMOVE_FROM_CRL = 8;

export function crlHandlers(
  context: CertContext,
  pace: CrlPace = { lookEvery: MINUTE, fetchEvery: HOUR },
): JobHandler[] {
  const last = { change: -1, fetchAt: -Infinity };
  const surveyor: JobHandler = {
    kind: SURVEY_JOB,
    every: pace.lookEvery,
    async run({ signal }) {
      const [now, change] = [context.clock(), await lastChangeId(context.database.queries)];
      const isFetchDue = Math.abs(now - last.fetchAt) >= pace.fetchEvery;
      if (!isFetchDue && change === last.change) return undefined;
      const fetches = await survey(context, signal);
      if (isFetchDue) await scheduleJobs(context.database.queries, fetches);
      Object.assign(last, { change }, isFetchDue && { fetchAt: now });
      return undefined;
    },
  };
  const fetcher: JobHandler = {
    kind: FETCH_JOB,
    run: ({ payload, signal }) => fetchCrl(context, payload as Fetch, signal),
    // The next survey asks again, if it still matters.
    retryDelay: () => undefined,
  };
  return [surveyor, fetcher];
}

/** Acts on what the stored CRLs say, and gives the jobs for the instances of which they say nothing. */
async function survey(context: CertContext, signal: AbortSignal): Promise<JobRequest[]> {
  const { database, clock } = context;
  const jobs = new Map<string, JobRequest & { payload: Fetch }>();
  const unexpired = database.queries
    .selectFrom('cert_instances')
    .select(['id', 'chain', 'der', 'origin'])
    .where('status', '=', 'issued')
    .where('not_after', '>=', clock());
  for (let after = 0; ; ) {
    signal.throwIfAborted();
    const page = await unexpired.where('id', '>', after).orderBy('id').limit(PAGE).execute();
    for (const [chain, rows] of groupBy(page, (row) => row.chain as number)) {
      const issuer = await issuerOf(context, chain);
      if (!issuer) continue;
      const certificates = rows.map(({ der }) => parseCertificate(der as Buffer));
      const statuses = await storedStatuses(
        database,
        certificates,
        { name: issuer.subject, publicKey: issuer.publicKey },
        clock(),
      );
      for (const [at, { id, origin }] of rows.entries()) {
        const [certificate, status] = [certificates[at] as Certificate, statuses[at]];
        if (status?.revocation) await noteRevoked(context, id, status.revocation.time, status.revocation.reason);
        const urls = status ? [] : urlsOf(certificate);
        if (urls.length === 0) continue;
        // Anyone can import a certificate that names a slow server, which must hold up no CA's.
        const lane = origin === 'import' ? 'CRLs of imports' : 'CRLs of orders';
        const key = sha256Hex(JSON.stringify([lane, chain, urls]));
        const job = jobs.get(key) ?? {
          kind: FETCH_JOB,
          key,
          lane,
          at: clock(),
          payload: { chain, urls, instances: [] },
        };
        jobs.set(key, job);
        job.payload.instances.push([certificate.serial.toString('hex'), id]);
      }
    }
    if (page.length < PAGE) return [...jobs.values()];
    after = page.at(-1)?.id as number;
  }
}

function urlsOf(certificate: Certificate): string[] {
  try {
    return crlUrlsOf(certificate).filter(isFetchable);
  } catch (error) {
    if (error instanceof CertwrightError) return [];
    throw error;
  }
}

async function issuerOf({ database }: CertContext, chain: number): Promise<Certificate | undefined> {
  const { intermediates, root } = await loadChain(database.queries, chain);
  const pem = intermediates[0] ?? root;
  return pem ? readCertificates(Buffer.from(pem))[0] : undefined;
}

async function fetchCrl(
  context: CertContext,
  { chain, urls, instances }: Fetch,
  signal: AbortSignal,
): Promise<undefined> {
  const issuer = (await issuerOf(context, chain)) as Certificate;
  const revoked = await revokedAmong(
    { ...context, signal },
    urls,
    issuer,
    new Set(instances.map(([serial]) => serial)),
  );
  for (const [serial, id] of instances) {
    const revocation = revoked.get(serial);
    if (revocation) await noteRevoked(context, id, revocation.time, revocation.reason);
  }
  return undefined;
}

/** The renewal job does the rest for a current instance. One that was renewed just before has passed its key on. */
async function noteRevoked(context: CertContext, id: number, time: number, reason: number): Promise<void> {
  if (reason === REMOVE_FROM_CRL) return;
  const { database, clock } = context;
  const { account, pubkey_hash, revocation_reason } = await instanceById(database.queries, id);
  // Some CAs publish no reason, and the account may have given one.
  const isCompromised = reason === KEY_COMPROMISE || revocation_reason === KEY_COMPROMISE;
  if (isCompromised) await disownKey(context, account, pubkey_hash);
  await inAccount(database, account, async (transaction) => {
    const instance = await instanceById(transaction, id);
    if (instance.status !== 'issued') return;
    await markRevoked(transaction, instance, { time, reason: isCompromised ? KEY_COMPROMISE : reason }, clock());
    if (!isCompromised) return;
    const heirs: Instance[] = await transaction
      .selectFrom('certs')
      .innerJoin('cert_instances', 'cert_instances.id', 'certs.current')
      .selectAll('cert_instances')
      .where('certs.account', '=', account)
      .where('cert_instances.pubkey_hash', '=', instance.pubkey_hash)
      .where('status', '=', 'issued')
      .where('not_after', '>=', clock())
      .execute();
    await queueMessages(
      database,
      transaction,
      heirs.map((heir) => compromiseAlert(heir, clock(), id)),
      clock(),
    );
  });
}
