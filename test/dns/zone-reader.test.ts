import dnsPacket, { type Packet } from 'dns-packet';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { findingIn, ZoneReader } from '../../src/dns/zone-reader.js';
import { AddressGuard } from '../../src/net/address-guard.js';
import { DnsClient } from '../../src/net/dns-client.js';
import { DnsListener } from '../../src/net/dns-listener.js';
import { answerFrom } from '../../src/sandbox/dns-server.js';
import { serveDns } from '../support/dns.js';

const NAME = '_acme-challenge.www.example.com';
const referral = (name: string, data: string): Packet => ({ authorities: [{ type: 'NS', name, data }] });
const texts = (...values: string[]): Packet => ({
  flags: dnsPacket.AUTHORITATIVE_ANSWER,
  answers: values.map((data) => ({ type: 'TXT', name: NAME, data })),
});
const REFUSED: Packet = { flags: 5 };

test("every one of a zone's servers is asked, without recursion", async (context) => {
  // example.com is at ns1 and ns2, and each nsN.test at 127.0.0.N.
  let replies: Packet[] = [];
  let port = 0;
  for (const n of [1, 2, 3]) {
    const answer = async (bytes: Buffer) => {
      const { id, questions, flag_rd } = dnsPacket.decode(bytes);
      return dnsPacket.encode({ type: 'response', id, questions, ...(flag_rd ? REFUSED : replies[n - 1]) });
    };
    const listener = await DnsListener.start(
      { host: `127.0.0.${n}`, port },
      { answer, deflect: () => undefined },
    ).catch((error) =>
      error.cause?.code === 'EADDRNOTAVAIL' ? context.skip('needs all of 127.0.0.0/8') : Promise.reject(error),
    );
    onTestFinished(() => listener.close());
    port = listener.address.port;
  }
  const resolver = await serveDns(
    answerFrom(({ name, type }) => {
      if (type === 'A') return [{ name, type, data: `127.0.0.${name[2]}` }];
      return type === 'NS' && name === 'example.com' ? [1, 2].map((n) => ({ name, type, data: `ns${n}.test` })) : [];
    }),
  );
  const guard = new AddressGuard({ allowNet: ['127.0.0.0/8'] });
  const reader = new ZoneReader({ resolver: new DnsClient({ resolver }), guard, port, timeoutMs: 20_000 });
  const read = (...given: Packet[]) => {
    replies = given;
    return reader.read(NAME, new AbortController().signal);
  };
  const delegated = { type: 'NS', owner: NAME, values: ['ours.example'] };

  expect(await read(REFUSED, referral(NAME.toUpperCase(), 'OURS.example'))).toEqual(delegated);
  expect((await read(referral(NAME, 'ours.example'), texts())).dispute).toBe(
    'ns1.test has NS ours.example, but ns2.test has neither NS nor CNAME',
  );
  expect((await read(texts('old', 'new'), texts('old'))).values).toEqual(['old']);
  const below = referral('www.example.com', 'ns3.test');
  expect(await read(below, below, referral(NAME, 'ours.example'))).toEqual(delegated);
  expect((await read(below, below, below)).blind).toContain('does not serve www.example.com');
  expect((await read(referral('.', 'ns3.test'), REFUSED)).blind).toContain('does not serve example.com');
});

test('whatever a server sends, a finding is about the name or a zone between it and the one asked', () => {
  const name = fc.constantFrom(NAME, 'WWW.example.com', 'example.com', 'com', '.', 'other.example.com', `a.${NAME}`);
  const record = fc.record({
    name,
    type: fc.constantFrom('NS', 'CNAME', 'TXT'),
    class: fc.constantFrom('IN', 'CH'),
    data: name,
  });
  const section = fc.array(record, { maxLength: 3 });
  const packet = fc.record({
    flags: fc.constantFrom(0, dnsPacket.AUTHORITATIVE_ANSWER),
    answers: section,
    authorities: section,
  });
  fc.assert(
    fc.property(packet, (sent) => {
      const reply = dnsPacket.decode(dnsPacket.encode(sent as Packet));
      let finding: ReturnType<typeof findingIn>;
      try {
        finding = findingIn(reply, NAME, 'example.com');
      } catch (error) {
        return void expect([reply.flag_aa, String(error)]).toEqual([false, 'Error: does not serve example.com']);
      }
      expect(finding.type === 'NS').toBe(!reply.flag_aa);
      expect(finding.type === 'NS' ? [NAME, 'www.example.com'] : [NAME]).toContain(finding.owner);
      const owned = [...sent.answers, ...sent.authorities].filter(
        (it) => it.name.toLowerCase() === finding.owner && it.class === 'IN',
      );
      for (const value of finding.values)
        expect(owned.map(({ data }) => data.toLowerCase())).toContain(value.toLowerCase());
    }),
    { numRuns: 1000 },
  );
});
