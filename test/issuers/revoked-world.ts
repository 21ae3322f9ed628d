// A log, a CA that the reports in `ccadb` disclose, and a certificate that it has revoked but nobody has logged.
import type { TestContext } from 'vitest';
import { DAY } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { fileAnswer } from '../../src/sandbox/answer.js';
import { buildCrl } from '../../src/sandbox/crl-builder.js';
import { newWorld, START } from '../support/world.js';
import { csv, pems, record } from './ccadb-world.js';

export async function newRevokedWorld(context: TestContext, engine: Engine) {
  const world = await newWorld(context, engine);
  const { server, ca } = world;
  const crlUrl = server.route('crl', () => fileAnswer('application/pkix-crl', crl));
  const issuance = world.issue('a.example', { crlUrl, embedScts: false });
  const entries = [{ serial: issuance.serial, revokedAt: START - DAY }];
  const crl = buildCrl(ca, { thisUpdate: START, nextUpdate: START + DAY, entries });
  const ccadb = [[record(ca, 'Alder')], pems(ca)].map((rows, i) =>
    server.route(`report-${i}`, () => fileAnswer('text/csv', csv(rows))),
  );
  return { ...world, issuance, ccadb, log: world.addLog('rfc6962') };
}
