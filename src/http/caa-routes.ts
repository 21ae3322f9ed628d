// Which CAs may issue for a domain, and which CAs there are to choose from.
import { Type } from 'typebox';
import { CertwrightError, hasCode, messageOf } from '../core/errors.js';
import { searchableDomain } from '../issuances/searchable-domain.js';
import { DnsClient } from '../net/dns-client.js';
import { knownCas } from '../watch/ca-spelling.js';
import { lookUpCaa } from '../watch/caa-lookup.js';
import { reportCaa } from '../watch/caa-report.js';
import { spend } from './allowance.js';
import { CaaReport, KnownCas } from './caa-schemas.js';
import type { Api, ApiContext } from './context.js';
import { FAILURES, words } from './shapes.js';

export function addCaaRoutes(api: Api, context: ApiContext): void {
  const { database, clock, settings, reporter } = context;
  // With no cache, since whoever asks has often just changed the records.
  const dns = new DnsClient({ resolver: settings.resolver, loopbackOnly: settings.sandbox });

  const report = {
    operationId: 'getCaaReport',
    summary: "Explain a domain's CAA records, and suggest some from the CAs in use",
    querystring: Type.Object({ domain: words('A registered domain or a name below one.') }),
    response: { 200: CaaReport, ...FAILURES },
  };
  api.get('/v1/caa', { schema: report }, async (request, reply) => {
    const domain = searchableDomain(request.query.domain, 'domain').replace(/^\*\./, '');
    await spend(context, reply, 'CAA lookups');
    const set = await lookUpCaa(dns, domain).catch((cause) => {
      if (!hasCode(cause, 'dns_failed')) throw cause;
      // The cause may name the resolver, which is for the operator alone.
      reporter.warn(messageOf(cause));
      const message = `the CAA records of ${domain} cannot be read: its name servers, or this server's resolver, failed or did not answer`;
      throw new CertwrightError('caa_unreadable', message, { field: 'domain', cause });
    });
    return reportCaa(database, domain, set, clock());
  });

  const list = {
    operationId: 'listKnownCas',
    summary: 'List the CAs that a watch can allow by name',
    response: { 200: KnownCas, ...FAILURES },
  };
  api.get('/v1/cas', { schema: list }, () => knownCas(database.queries));
}
