import { onTestFinished } from 'vitest';
import type { CaaRecord } from '../../src/pki/caa.js';
import { answerFrom, caaAnswer, type DnsResponder, startDns } from '../../src/sandbox/dns-server.js';

/** Reads `0 issue ca.example`, whose value is all that follows the tag. */
export function caa(text: string): CaaRecord {
  const [, flags, tag, value] = /^(\d+) (\S+) ?(.*)$/s.exec(text)!;
  return { flags: Number(flags), tag: tag!, value: value! };
}

/** A DNS server on loopback, until the test ends. */
export async function serveDns(respond: DnsResponder) {
  const { address, close } = await startDns(respond);
  onTestFinished(close);
  return address;
}

/** Serves CAA records, which the test may change as it goes, and lists the names that were asked about. */
export async function serveCaa(sets: Record<string, string[] | 'SERVFAIL'>, ttl?: number) {
  const asked: string[] = [];
  const resolver = await serveDns(
    answerFrom(({ name }) => {
      asked.push(name);
      const set = Object.hasOwn(sets, name) ? sets[name]! : [];
      return set === 'SERVFAIL' ? set : set.map((text) => caaAnswer(name, caa(text), ttl));
    }),
  );
  return { resolver, asked };
}
