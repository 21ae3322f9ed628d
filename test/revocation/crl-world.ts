// An index, a CA that publishes CRLs on loopback, and what CCADB says of it.
import { onTestFinished, type TestContext } from 'vitest';
import { DAY, MINUTE } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { issuancesAfter } from '../../src/issuances/feed.js';
import { HttpClient } from '../../src/net/http-client.js';
import { sequence } from '../../src/pki/der-writer.js';
import { listCrlStates } from '../../src/revocation/crl-states.js';
import { revocationStatuses } from '../../src/revocation/crl-status.js';
import { type CrlContext, syncCrls } from '../../src/revocation/crl-upkeep.js';
import { revocationChangesAfter } from '../../src/revocation/revocation-changes.js';
import { fileAnswer, notFound } from '../../src/sandbox/answer.js';
import type { IssueOptions } from '../../src/sandbox/authority.js';
import { distributionPointName, extension } from '../../src/sandbox/certificate-fields.js';
import { buildCrl, type CrlOptions } from '../../src/sandbox/crl-builder.js';
import type { TestIssuance } from '../../src/sandbox/test-issuance.js';
import { newWorld, START } from '../support/world.js';
import { disclosure } from './disclosure.js';

export const REVOKED_AT = START - DAY;
export const listed = (issuance: TestIssuance, reason?: number) => ({
  serial: issuance.serial,
  revokedAt: REVOKED_AT,
  reason,
});
export const NEVER = new AbortController().signal;

export async function newCrlWorld(context: TestContext, engine: Engine = 'sqlite') {
  const world = await newWorld(context, engine);
  const { server, database, clock, time, reporter } = world;
  const log = world.addLog('rfc6962');
  const http = new HttpClient({ allowNet: ['127.0.0.0/8'], loopbackOnly: true });
  onTestFinished(() => http.close());
  Object.assign(disclosure, { full: [], partitioned: [] });

  const files = new Map<string, Buffer | string>();
  /** Each as "name status". */
  const requests: string[] = [];
  const base = server.route('crl', ({ path, response }) => {
    const name = path.slice('crl/'.length);
    response.on('finish', () => requests.push(`${name} ${response.statusCode}`));
    return files.has(name) ? fileAnswer('application/pkix-crl', files.get(name)!) : notFound();
  });
  const url = (name: string) => `${base}/${name}`;
  let number = 0;
  const crlContext: CrlContext = { database, http, clock, reporter };
  const index = () => world.sync({ revocation: false, keepExpired: true });
  const statuses = async () => revocationStatuses(database, await issuancesAfter(database.queries, 0, 1e6), clock());

  /** Signs a CRL a minute after the last, and serves it. */
  function publish(name: string, options: Partial<CrlOptions> = {}, by = world.ca) {
    time.now += MINUTE;
    const der = buildCrl(by, { thisUpdate: time.now, nextUpdate: time.now + 7 * DAY, number: ++number, ...options });
    files.set(name, der);
    return der;
  }

  return {
    ...world,
    log,
    files,
    requests,
    crlContext,
    url,
    index,
    statuses,
    publish,
    publishShard: (name: string, options: Partial<CrlOptions> = {}) =>
      publish(name, { scope: { urls: [url(name)] }, ...options }),
    disclose: (full: string[], partitioned: string[] = []) =>
      Object.assign(disclosure, { full: full.map(url), partitioned: partitioned.map(url) }),
    /** Logs a precertificate that names these CRLs. */
    leaf(names: string | string[], options: Partial<IssueOptions> = {}) {
      const points = [names]
        .flat()
        .map((name) => sequence(distributionPointName([name.includes(':') ? name : url(name)])));
      const extraExtensions = points.length > 0 ? [extension('2.5.29.31', sequence(...points))] : [];
      const issuance = world.issue('a.example.com', { extraExtensions, ...options });
      log.addPrecertificate(issuance);
      return issuance;
    },
    /** Does what `sync` does. */
    async refresh(overrides: Partial<CrlContext> = {}) {
      await index();
      requests.length = 0;
      world.messages.length = 0;
      await syncCrls({ ...crlContext, ...overrides }, NEVER);
    },
    /** The API's `revoked` for each issuance. */
    revoked: async () => (await statuses()).map((status) => (status ? status.revocation !== undefined : null)),
    faults: async () =>
      Object.fromEntries(
        [...(await listCrlStates(database, clock())).values()]
          .flat()
          .map((state) => [state.url.replace(`${base}/`, ''), state.faults.map(({ code }) => code).join()]),
      ),
    /** Each as the issuance's id and its reason, or null. */
    changes: async () =>
      (await revocationChangesAfter(database.queries, 0, 1e6)).map(({ issuanceId, revocation }) => [
        issuanceId,
        revocation?.reason ?? null,
      ]),
    entryCount: async () => (await database.queries.selectFrom('crl_entries').select('key').execute()).length,
  };
}
