// A certificate that is crafted to break parsers must not slip past a watch.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { salvageNames } from '../../src/pki/certificate-names.js';
import { CONSTRUCTED, DerReader, type Element, readElement, Tag } from '../../src/pki/der.js';
import { element, octetString, oid, sequence } from '../../src/pki/der-writer.js';
import { DomainMatcher } from '../../src/pki/domain-matcher.js';
import { DOMAIN_VALIDATED, extension, IS_NOT_CA, urlExtensions } from '../../src/sandbox/certificate-fields.js';
import {
  bmpString,
  certificate,
  cn,
  dns,
  headerByte,
  hex,
  indefinite,
  latin1,
  name,
  namesIn,
  organization,
  san,
  splice,
  universalString,
  utf8String,
} from './kit.js';

const other = (host: string) => dns(`${host}.other.test`);
const PLACES: Record<string, (host: string) => Buffer> = {
  'the only dNSName': (host) => certificate({ extensions: [san(dns(host))] }),
  'a dNSName among others': (host) => {
    const items = [other('a'), element(0x87, hex('c0000201')), dns(host), element(0x86, latin1('urn:x')), other('b')];
    return certificate({ extensions: [IS_NOT_CA, extension('2.5.29.17', sequence(...items), true), IS_NOT_CA] });
  },
  'a second extension': (host) =>
    certificate({ extensions: [san(other('a')), san(other('b'), dns(host), other('c'))] }),
  'the last attribute': (host) => certificate({ subject: name(cn(element(Tag.printableString, latin1(host)))) }),
  'an attribute among others': (host) =>
    certificate({ subject: name(organization('A'), cn(host), organization('B'.repeat(41))), extensions: [IS_NOT_CA] }),
};

/** Another identifier makes a sound certificate that means something else, so those three bytes are left alone. */
function layoutOf(der: Buffer, content: Buffer) {
  const from = der.indexOf(content);
  const id = Math.max(der.lastIndexOf(hex('0603550403'), from), der.lastIndexOf(hex('0603551d11'), from)) + 2;
  const to = from + content.length;
  return { from, to, isOwn: (at: number) => (at >= from && at < to) || (at >= id && at < id + 3) };
}

const host = fc
  .tuple(
    fc.constantFrom('', '', '*.', '?.', 'w*.'),
    fc.array(fc.stringMatching(/^[a-z0-9][a-z0-9-]{1,40}$/, { size: 'max' }), { minLength: 1, maxLength: 5 }),
    fc.constantFrom('com', 'de', 'co.uk', 'xn--p1ai'),
  )
  .map(([prefix, labels, suffix]) => `${prefix}${labels.join('.')}.${suffix}`);
const position = fc.noBias(fc.nat());
const place = fc.constantFrom(...Object.values(PLACES));

// Lengths of 43, 47 and 48 read as text or collide with a first character.
const HOSTS = ['www.example.com', ...[43, 47, 48].map((length) => `*.${'a'.repeat(length - 6)}.com`)];

test.each(Object.keys(PLACES))('%s survives every value of every byte near it', (where) => {
  for (const wanted of HOSTS) {
    const der = PLACES[where]!(wanted);
    const { from, to, isOwn } = layoutOf(der, latin1(wanted));
    const lost: string[] = [];
    const reach = wanted === HOSTS[0] ? 36 : 4;
    for (let at = from - reach; at < to + 4; at++) {
      for (let byte = 0; byte < 256 && !isOwn(at); byte++) {
        if (!namesIn(splice(der, at, 1, byte)).dnsNames.includes(wanted)) lost.push(`${byte} at ${at - from}`);
      }
    }
    expect(lost, wanted).toEqual([]);
  }
});

test('a name survives a change, an insertion, a deletion or a cut anywhere else', () => {
  const added = fc.array(headerByte, { maxLength: 6 });
  fc.assert(
    fc.property(
      host,
      place,
      position,
      fc.boolean(),
      fc.nat(3),
      added,
      fc.boolean(),
      (wanted, put, n, near, gone, bytes, cut) => {
        const der = put(wanted);
        const { from, to, isOwn } = layoutOf(der, latin1(wanted));
        const at = near ? [from - 3, from - 2, from - 1, from, to, to + 1][n % 6]! : n % der.length;
        const removed = cut && at >= to ? der.length : gone;
        for (let i = at; i < Math.min(at + removed, der.length); i++) fc.pre(!isOwn(i));
        fc.pre(!(isOwn(at - 1) && isOwn(at)));
        const damaged = splice(der, at, removed, ...bytes);
        // Text that comes to stand straight before a name makes it another name.
        const before = damaged.toString('latin1', 0, damaged.indexOf(wanted));
        fc.pre(!/[\w*?.-]{2}$/.test(before) || before.endsWith(String.fromCharCode(wanted.length)));
        fc.pre(!/[\w*?.-]$/.test(before) || before.charCodeAt(before.length - 2) !== wanted.length + 1);
        expect(namesIn(damaged).dnsNames).toContain(wanted);
      },
    ),
    { numRuns: 4000 },
  );
});

/** Every value in the certificate, those inside extensions too. */
function valuesIn(der: Buffer, parent?: Element): Element[] {
  const values: Element[] = [];
  for (const reader = new DerReader(der, parent); !reader.done; ) {
    const value = reader.read();
    values.push(value, ...(value.tag & CONSTRUCTED || value.tag === Tag.octetString ? valuesIn(der, value) : []));
  }
  return values;
}

/** Encodes the certificate again with one value replaced, and the lengths around it put right. */
function rewrite(der: Buffer, node: Element, target: Element, replacement: Buffer): Buffer {
  if (node.start === target.start) return replacement;
  if (target.start < node.from || target.start >= node.to) return der.subarray(node.start, node.end);
  const parts: Buffer[] = [];
  for (const reader = new DerReader(der, node); !reader.done; )
    parts.push(rewrite(der, reader.read(), target, replacement));
  return element(node.tag, ...parts);
}

test('a name survives when any header is rewritten and the lengths around it are put right', () => {
  const junk = fc.array(headerByte, { maxLength: 4 }).map((bytes) => Buffer.from(bytes));
  fc.assert(
    fc.property(host, place, position, headerByte, junk, fc.nat(6), (wanted, put, n, tag, extra, kind) => {
      const der = put(wanted);
      const values = valuesIn(der);
      const target = values[n % values.length]!;
      const whole = der.subarray(target.start, target.end);
      const content = der.subarray(target.from, target.to);
      // Wrapping the name's own value makes its header part of the name.
      fc.pre(kind !== 1 || !content.equals(latin1(wanted)));
      const replacement = [
        element(tag, content),
        element(tag, whole),
        indefinite(target.tag, content),
        Buffer.concat([Buffer.of(target.tag, 0x84, 0, 0, content.length >> 8, content.length & 0xff), content]),
        Buffer.concat([Buffer.of(target.tag | 0x1f, target.tag & 0x1f), whole.subarray(1)]),
        Buffer.concat([element(tag, extra), whole]),
        Buffer.concat([whole, extra]),
      ][kind]!;
      expect(namesIn(rewrite(der, readElement(der), target, replacement)).dnsNames).toContain(wanted);
    }),
    { numRuns: 4000 },
  );
});

test('a name survives when any one length is stretched over what follows', () => {
  for (const put of Object.values(PLACES)) {
    const der = put('www.example.com');
    const values = valuesIn(der);
    for (const { start, from, tag } of values) {
      for (const { end } of values.filter(({ end }) => end >= from)) {
        const header = element(tag, der.subarray(from, end)).subarray(0, from - start);
        expect(namesIn(splice(der, start, header.length, ...header)).dnsNames).toContain('www.example.com');
      }
    }
  }
});

test.each([bmpString, universalString])('a wide name matches its watch whatever its header holds (%#)', (encode) => {
  const watch = new DomainMatcher();
  watch.add('www.example.com', false, 1);
  const value = encode('www.example.com');
  const der = certificate({ subject: name(cn(value)) });
  for (const at of [der.indexOf(value), der.indexOf(value) + 1]) {
    for (let byte = 0; byte < 256; byte++) {
      expect(
        namesIn(splice(der, at, 1, byte)).dnsNames.some((found) => watch.matches(found)),
        `${byte} at ${at}`,
      ).toBe(true);
    }
  }
});

test('a whole value keeps its readings in a certificate that does not parse', () => {
  const pieces = ['exam', 'ple.com'].map((text) => octetString(latin1(text)));
  const list = sequence(dns('example.com'));
  const splitList = element(0x24, octetString(list.subarray(0, 13)), octetString(list.subarray(13)));
  for (const [parts, wanted] of [
    [{ subject: name(cn(indefinite(0x2c, ...pieces))) }, 'example.com'],
    [{ subject: name(cn(utf8String('bücher.example'))) }, 'xn--bcher-kva.example'],
    [{ extensions: [san(element(0xa2, ...pieces))] }, 'example.com'],
    [{ extensions: [sequence(oid('2.5.29.17'), splitList)] }, 'example.com'],
    [{ extensions: [san(dns('https://EXAMPLE.com./x'))] }, 'example.com'],
    [{ extensions: [san(dns(`example.com\0${'x'.repeat(5000)}`))] }, 'example.com'],
    [{ extensions: [san(dns('\x01.example.com'))] }, '<unparsable>.example.com'],
  ] satisfies [Parameters<typeof certificate>[0], string][]) {
    const { dnsNames, problem } = namesIn(certificate(parts).subarray(0, -1));
    expect(dnsNames).toContain(wanted);
    expect(problem).toContain('not a well-formed certificate');
  }
});

test("the scan leaves out the CA's own URLs, and adds nothing to whole values", () => {
  const urls = urlExtensions({ crlUrl: 'http://crl.ca.test/r1.crl', ocspUrl: 'http://ocsp.ca.test' });
  const extensions = [DOMAIN_VALIDATED, ...urls, san(dns('*.example.com'), dns('www.example.com')), IS_NOT_CA];
  const der = certificate({ subject: name(cn('cn.example.com'), organization('Example')), extensions });
  expect(salvageNames(der, 'why')).toEqual({
    dnsNames: ['cn.example.com', '*.example.com', 'www.example.com'],
    ipAddresses: [],
    problem: 'why',
  });
});
