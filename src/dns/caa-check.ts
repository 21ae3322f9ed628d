// Whether a CA would be stopped by CAA records, found out before a validation is spent on it.
import type { DnsClient } from '../net/dns-client.js';
import { blocksEveryCa, type CaaRecord, evaluateCaa, parseCaaValue, tagOf } from '../pki/caa.js';
import { lookUpCaa } from '../watch/caa-lookup.js';
import { type CaaReadiness, type CaaRequest, notReady, orProblem, READY } from './approval.js';

const forbidden = (problem: string): CaaReadiness => ({ ...notReady(problem), isForbidden: true });

export async function checkCaa(
  resolver: DnsClient,
  name: string,
  request: CaaRequest,
  signal: AbortSignal,
): Promise<CaaReadiness> {
  const { caaDomains } = request;
  if (caaDomains.length === 0) return READY;
  return orProblem(signal, async () => {
    const { domain, records } = await lookUpCaa(resolver, name, signal);
    const question = { wildcard: name.startsWith('*.'), caaDomains };
    const usable = records.map((record) => (excludes(record, request) ? { ...record, value: ';' } : record));
    if (evaluateCaa(usable, question).outcome !== 'forbidden') return READY;
    const { outcome, reason } = evaluateCaa(records, question);
    const fault = `at ${domain}, ${reason}`;
    if (outcome === 'conditional') {
      const { method, accountUrl } = request;
      const ours = [accountUrl && `is for the account ${accountUrl}`, method && `uses ${method}`];
      return forbidden(`${fault}; this order ${ours.filter(Boolean).join(' and ')}`);
    }
    const tag = question.wildcard && records.some((record) => tagOf(record) === 'issuewild') ? 'issuewild' : 'issue';
    const isBlocked = records.some(blocksEveryCa);
    return forbidden(`${fault}; ${isBlocked ? 'remove it' : `add: ${domain}. CAA 0 ${tag} "${caaDomains[0]}"`}`);
  });
}

/** RFC 8657. Any other parameter is left for the CA to judge. */
function excludes(record: CaaRecord, { method, accountUrl }: CaaRequest): boolean {
  return (parseCaaValue(record.value)?.parameters ?? []).some(({ tag, value }) => {
    const name = tag.toLowerCase();
    if (name === 'accounturi') return accountUrl !== undefined && value !== accountUrl;
    return name === 'validationmethods' && method !== undefined && !value.split(',').includes(method);
  });
}
