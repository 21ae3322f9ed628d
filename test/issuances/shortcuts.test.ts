// Each shortcut on the hot path must agree with the long way round.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { packBatch, unpackBatch } from '../../src/app/packed-batch.js';
import { CertwrightError } from '../../src/core/errors.js';
import { DAY } from '../../src/core/time.js';
import { EntryFilter } from '../../src/issuances/entry-filter.js';
import { LoggedCertificate } from '../../src/issuances/logged-certificate.js';
import { RepeatedText } from '../../src/issuances/repeated-text.js';
import { EVERYTHING, Selection } from '../../src/issuances/selection.js';
import { SettledIssuances } from '../../src/issuances/settled-issuances.js';
import { sightingOf } from '../../src/issuances/sighting.js';
import { Form } from '../../src/issuances/tables.js';
import { RecentChains } from '../../src/logs/recent-chains.js';
import { parseCertificate, parseTbsCertificate } from '../../src/pki/certificate.js';
import { NULL, octetString } from '../../src/pki/der-writer.js';
import { sha256Binary } from '../../src/pki/hash.js';
import { isPlainPrecertificateOf, precertificateMatches } from '../../src/pki/precertificate.js';
import { TestAuthority } from '../../src/sandbox/authority.js';
import { extension, IS_NOT_CA } from '../../src/sandbox/certificate-fields.js';
import { encodeLeaf, vector } from '../../src/sandbox/ct-encoding.js';
import { attempt, certificate, cn, dns, mutantsOf, name, organization, san, splice, tbs } from '../pki/kit.js';

const parts = (...hosts: string[]) => ({
  subject: name(organization('A'), cn(hosts[0]!)),
  extensions: [IS_NOT_CA, san(...hosts.map((host) => dns(host)))],
});

describe('the name screen', () => {
  const selection = new Selection(['example.com', 'deep.shop.test']);
  const isWronglyOmitted = (body: Buffer, isBareTbs = false, by = selection) => {
    if (!by.plainlyOmits(body, isBareTbs)) return false;
    const logged = new LoggedCertificate(body, isBareTbs);
    return logged.problem !== undefined || by.keeps(logged.dnsNames);
  };

  test('clears ordinary certificates for other domains, unless everything is kept', () => {
    const other = parts('notexample.com', '*.other.test', 'shop.test');
    expect(selection.plainlyOmits(certificate(other), false)).toBe(true);
    expect(selection.plainlyOmits(tbs(other), true)).toBe(true);
    expect(new Selection(['']).plainlyOmits(certificate(other), false)).toBe(false);
  });

  test('never clears a name that matches', () => {
    const label = fc.constantFrom('a', 'b', 'ab', 'A', '*', 'a*', '?', '', 'a/', 'a\0', ' a');
    const host = fc.array(label, { minLength: 1, maxLength: 4 }).map((labels) => labels.join('.'));
    const domain = fc.array(fc.constantFrom('a', 'b', 'ab'), { minLength: 1, maxLength: 3 }).map((l) => l.join('.'));
    fc.assert(
      fc.property(host, domain, fc.boolean(), (name, watched, isSubject) => {
        const der = certificate(isSubject ? { ...parts(name), extensions: [IS_NOT_CA] } : parts('x.test', name));
        return !isWronglyOmitted(der, false, new Selection([watched]));
      }),
      { numRuns: 5000 },
    );
  });

  test('clears no change of one byte that the full reader would keep or call damaged', () => {
    const hidden = extension('1.2.3.4', octetString(splice(san(dns('example.com')), 4, 1, 0x54)));
    const { subject, extensions } = parts('dxample.com', 'a.examplf.com', '*.shoq.test');
    const near = { subject, extensions: [...extensions, hidden, extension('2.5.29.18', NULL)] };
    for (const [body, isBareTbs] of [[certificate(near), false] as const, [tbs(near), true] as const]) {
      expect(selection.plainlyOmits(body, isBareTbs)).toBe(true);
      const wrong: string[] = [];
      for (let at = 0; at < body.length; at++) {
        for (let byte = 0; byte < 256; byte++) {
          if (isWronglyOmitted(splice(body, at, 1, byte), isBareTbs)) wrong.push(`${byte} at ${at}`);
        }
      }
      expect(wrong).toEqual([]);
    }
  });

  test('nor any larger damage', () => {
    const damaged = mutantsOf(certificate(parts('other.test')), certificate(parts('other.test', 'example.com')));
    fc.assert(
      fc.property(damaged, (der) => !isWronglyOmitted(der)),
      { numRuns: 5000 },
    );
  });
});

describe('a plain precertificate', () => {
  const poison = extension('1.3.6.1.4.1.11129.2.4.3', NULL, true);
  const { subject, extensions } = parts('example.com');
  const logged = tbs({ subject, extensions });
  const poisoned = [0, 1, 2].map((at) => certificate({ subject, extensions: extensions.toSpliced(at, 0, poison) }));

  test('is recognized wherever its poison stands', () => {
    expect(poisoned.map((der) => isPlainPrecertificateOf(der, parseTbsCertificate(logged)))).toEqual([
      true,
      true,
      true,
    ]);
  });

  test('is never one that parsing would refuse, nor given up on if parsing would accept it', () => {
    const disagrees = (der: Buffer, body: Buffer) => {
      const parsed = attempt(() => parseTbsCertificate(body));
      if (parsed instanceof CertwrightError) return false;
      const quick = attempt(() => isPlainPrecertificateOf(der, parsed));
      return (
        quick !== false &&
        (quick === true) !== (attempt(() => precertificateMatches(parseCertificate(der), parsed)) === true)
      );
    };
    const renamed = certificate({
      subject,
      issuer: name(cn('A signer with a longer name')),
      extensions: [...extensions, poison],
    });
    expect(disagrees(renamed, logged)).toBe(false);
    fc.assert(
      fc.property(mutantsOf(...poisoned), (der) => !disagrees(der, logged)),
      { numRuns: 5000 },
    );
    fc.assert(
      fc.property(mutantsOf(logged), (body) => !disagrees(poisoned[2]!, body)),
      { numRuns: 2000 },
    );
  });
});

test('settled issuances are told apart by their whole hash, and the oldest of a bucket is forgotten', () => {
  const settled = new SettledIssuances();
  const key = Buffer.alloc(32, 7);
  const hashes = Array.from({ length: 10 }, (_, n) => '\0'.repeat(31) + String.fromCharCode(n));
  for (const hash of hashes.slice(0, 9)) settled.add(hash, key.toString('latin1'), key);
  expect(hashes.map((hash) => settled.repeats(hash, key.toString('latin1'), key))).toEqual([
    false,
    ...Array(8).fill(true),
    false,
  ]);
  expect(settled.repeats(hashes[1]!, '\x08'.repeat(32), key)).toBe(false);
});

test('a batch crosses to another thread unchanged', () => {
  const sighting = (...hosts: string[]) => {
    const der = certificate(parts(...hosts));
    return sightingOf(new LoggedCertificate(der, false), sha256Binary(der), Form.certificate, der);
  };
  const fault = { reason: 'cut', leafInput: Buffer.of(1, 2) };
  const rare = { chainKeys: [Buffer.of(3)], signer: Buffer.of(4), signerName: 's', issuerKeyHash: 'k', loggedAt: 5 };
  const items = [
    { index: 2 ** 33, sighting: sighting('a.test', 'b.test'), fault: undefined },
    { index: 1, sighting: undefined, fault },
    { index: 3, sighting: { ...sighting('d.test'), dnsNames: [] }, fault: undefined },
    { index: 2, sighting: { ...sighting('c.test'), ...rare }, fault },
  ];
  const batch = { log: 1, firstSize: 2, start: 0, end: 3, frontier: Uint8Array.of(9), items };
  expect(unpackBatch(structuredClone(packBatch(batch)))).toEqual(batch);
});

describe('a copy that comes before the first is proven', () => {
  const ca = TestAuthority.root();
  const issuance = ca.issue({ dnsNames: ['a.example', 'b.example'], notBefore: 0, notAfter: DAY });
  const newFilter = () => new EntryFilter({ selection: new Selection([EVERYTHING]), keepExpired: false }, () => 0);
  const copy = (timestamp: number, precertificate = issuance.precertificate, keyHash = ca.keyHash) => ({
    index: timestamp,
    leafInput: encodeLeaf(timestamp, issuance.tbs, keyHash, Buffer.of()),
    precertificate: () => precertificate,
    chain: async () => [...ca.chain],
    extraData: async () => Buffer.of(),
  });

  test('is read as if it were the only one', async () => {
    const served = fc.oneof(fc.constant(issuance.precertificate), mutantsOf(issuance.precertificate));
    await fc.assert(
      fc.asyncProperty(
        served,
        served,
        fc.constantFrom(ca.keyHash, Buffer.alloc(32)),
        async (first, second, keyHash) => {
          const filter = newFilter();
          await filter.select(copy(1, first));
          const entry = copy(2, second, keyHash);
          expect(await filter.select(entry)).toEqual(await newFilter().select(entry));
        },
      ),
    );
  });

  test('is not waited for with more than a few megabytes', async () => {
    const filter = newFilter();
    const first = await filter.select(copy(1));
    const padding = extension('1.2.3.4', octetString(Buffer.alloc(1e6)));
    for (let n = 0; n < 20; n++) {
      const body = certificate({ extensions: [san(dns(`${n}.test`)), padding] });
      await filter.select({ ...copy(1), leafInput: encodeLeaf(1, body, undefined, Buffer.of()) });
    }
    expect((await filter.select(copy(2)))!.sighting!.der).not.toBe(first!.sighting!.der);
  });

  test('is stored if the first never is, and otherwise dropped', async () => {
    const filter = newFilter();
    const [unproven, second, third] = await Promise.all([1, 2, 3].map((time) => filter.select(copy(time))));
    expect(second!.sighting!.der).toBe(unproven!.sighting!.der);
    expect([filter.admit(second!), filter.admit(third!)]).toEqual([true, false]);
  });
});

test('text that recurs is the text of its bytes', () => {
  const texts = new RepeatedText();
  const bytes = fc.uint8Array({ maxLength: 3, max: 1 }).map((start) => Buffer.concat([start, Buffer.alloc(12, 0xe9)]));
  fc.assert(fc.property(bytes, fc.nat(12), (text, from) => texts.read(text, from) === text.toString('latin1', from)));
});

test('chains that look alike are told apart', () => {
  const chains = new RecentChains();
  const decode = (last: number) => {
    const text = Buffer.from(`"${vector(3, vector(3, Buffer.alloc(90), Buffer.of(last))).toString('base64')}"`);
    return chains.decode(text, 1, text.length - 1)[0]!;
  };
  const [first, repeat, other] = [1, 1, 2].map(decode);
  expect(repeat).toBe(first);
  expect([first!.at(-1), other!.at(-1)]).toEqual([1, 2]);
});
