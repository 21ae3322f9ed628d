// Tells a wildcard's answer from a name's own (RFC 4592). A wildcard answers only for names that do not exist, so it
// answers for a made-up name below another only if that other does not exist either.
import { randomBytes } from 'node:crypto';
import type { DnsClient } from '../net/dns-client.js';
import { type DnsRecord, foldCase } from '../net/dns-message.js';

/** The `*` keeps the name's own wildcard from answering. Undefined if the lookup fails. */
async function recordsBelow(
  resolver: DnsClient,
  name: string,
  type: 'CNAME' | 'A' | 'AAAA',
  signal: AbortSignal,
): Promise<readonly DnsRecord[] | undefined> {
  const records = await resolver.query(`${randomBytes(4).toString('hex')}.*.${name}`, type, signal).catch(() => {});
  signal.throwIfAborted();
  return records ?? undefined;
}

/** Whether the alias at `name` comes from a wildcard, so that any record at the name would take its place. */
export async function isWildcardAlias(
  resolver: DnsClient,
  name: string,
  target: string,
  signal: AbortSignal,
): Promise<boolean> {
  const aliases = (await recordsBelow(resolver, name, 'CNAME', signal)) ?? [];
  return aliases.some(({ data }) => foldCase(String(data)) === target);
}

/**
 * Whether `host` has its address only from a wildcard. A record below it would make it exist, with no records, and so
 * take it off the internet (section 2.2.2). Undefined if that cannot be known.
 */
export async function restsOnWildcard(
  resolver: DnsClient,
  host: string,
  signal: AbortSignal,
): Promise<boolean | undefined> {
  for (const type of ['CNAME', 'A', 'AAAA'] as const) {
    const records = await recordsBelow(resolver, host, type, signal);
    if (records?.length !== 0) return records && true;
  }
  return false;
}
