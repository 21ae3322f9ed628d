import { BlockList } from 'node:net';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { AddressGuard, CidrSet, classifyAddress, isCidr } from '../../src/net/address-guard.js';

const dotted = (value: number) => [24, 16, 8, 0].map((shift) => (value >>> shift) & 255).join('.');
const groups = (value: number) => `${(value >>> 16).toString(16)}:${(value & 0xffff).toString(16)}`;
const numberOf = (address: string) => address.split('.').reduce((sum, part) => sum * 256 + Number(part), 0);

// IANA's special-purpose registry, with multicast and Azure's host address.
const SPECIAL = `0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16/32 169.254.0.0/16 172.16.0.0/12
  192.0.0.0/24 192.0.2.0/24 192.31.196.0/24 192.52.193.0/24 192.88.99.0/24 192.168.0.0/16 192.175.48.0/24 198.18.0.0/15
  198.51.100.0/24 203.0.113.0/24 224.0.0.0/4 240.0.0.0/4`
  .split(/\s+/)
  .map((range) => range.split('/') as [string, string])
  .map(([network, length]) => ({ first: numberOf(network), size: 2 ** (32 - Number(length)) }));
const isSpecial = (value: number) => SPECIAL.some(({ first, size }) => value >= first && value < first + size);
const edges = SPECIAL.flatMap(({ first, size }) =>
  [first - 1, first, first + size - 1, first + size].map((n) => n >>> 0),
);
const ipv4 = fc.oneof(fc.constantFrom(...edges), fc.ipV4().map(numberOf));

describe('classifyAddress', () => {
  test.each(
    Object.entries({
      public: '8.8.8.8 2606:4700::1111 2001:4860:4860::8888 ::ffff:8.8.8.8 64:ff9b::8.8.8.8 2600::5efe:8.8.8.8',
      ISATAP: '2600::5efe:10.0.0.1 2600::200:5efe:127.0.0.1',
      loopback: '127.0.0.1 127.255.255.254 ::1 0:0:0:0:0:0:0:1 ::0.0.0.1 ::FFFF:7F00:1',
      private: '10.1.2.3 172.31.0.1 192.168.0.1 fd00:ec2::254 fc00::1 fec0::1',
      'link-local': '169.254.169.254 fe80::1 fe80::1%eth0.5',
      'carrier-grade NAT': '100.100.100.200',
      'cloud metadata': '168.63.129.16',
      unspecified: '0.0.0.0 0.1.2.3 ::',
      multicast: '224.0.0.1 ff02::1',
      broadcast: '255.255.255.255',
      NAT64: '64:ff9b::10.0.0.1 64:ff9b::7f00:1 64:ff9b:1::8.8.8.8',
      '6to4': '2002:7f00:1::1',
      Teredo: '2001:0:4136:e378:8000:63bf:3fff:fdd2',
      'IPv4-compatible': '::127.0.0.1 ::8.8.8.8 ::a00:1',
      'IPv4-translated': '::ffff:0:10.0.0.1',
      reserved:
        '192.0.2.1 240.0.0.1 2001:db8::1 3ffe::1 3fff::1 2001:2::1 2001:10::1 100::1 100:0:0:1::1 5f00::1 4000::1 1::',
      invalid: 'example.com 0x7f.1 2130706433 010.0.0.1 1.2.3 [::1] 1.2.3.4/8',
    }),
  )('knows %s addresses', (kind, addresses) => {
    for (const address of addresses.split(' ')) expect(classifyAddress(address), address).toBe(kind);
  });

  test('calls IPv4 public exactly outside the special ranges, however it is mapped or translated', () => {
    const check = (value: number) => {
      const kind = classifyAddress(dotted(value));
      expect(kind === 'public').toBe(!isSpecial(value));
      for (const tail of [dotted(value), groups(value)]) {
        expect(classifyAddress(`::ffff:${tail}`)).toBe(kind);
        expect(classifyAddress(`64:ff9b::${tail}`)).toBe(kind === 'public' ? kind : 'NAT64');
      }
    };
    edges.forEach(check);
    fc.assert(fc.property(ipv4, check));
  });

  test('calls no other embedding of IPv4 public', () => {
    fc.assert(
      fc.property(ipv4, (value) => {
        const [text, hex] = [dotted(value), groups(value)];
        const forms = [
          `::${text}`,
          `::${hex}`,
          `::ffff:0:${text}`,
          `2002:${hex}::1`,
          `2001:0:${hex}::${groups(~value)}`,
        ];
        for (const form of forms) expect(['public', 'invalid']).not.toContain(classifyAddress(form));
      }),
    );
  });

  test('gives every spelling of an IPv6 address one class', () => {
    fc.assert(
      fc.property(fc.ipV6(), (address) => {
        const canonical = new URL(`http://[${address}]`).hostname.slice(1, -1);
        expect(classifyAddress(address)).toBe(classifyAddress(canonical));
        expect(classifyAddress(address)).not.toBe('invalid');
      }),
      { numRuns: 2000 },
    );
  });

  test('never throws', () => {
    const text = fc.string({
      unit: fc.constantFrom(':', '::', '.', '%', '/', '0', '1', 'ffff', '255', '1.2.3.4', 'x'),
    });
    fc.assert(
      fc.property(text, (given) => {
        expect(classifyAddress(given)).toBeTypeOf('string');
        expect(isCidr(given)).toBeTypeOf('boolean');
      }),
      { numRuns: 2000 },
    );
  });
});

describe('CidrSet', () => {
  test("agrees with Node's BlockList", () => {
    const bits = fc.integer({ min: 0, max: 32 });
    fc.assert(
      fc.property(ipv4, bits, fc.integer({ min: 0, max: 31 }), (network, length, flipped) => {
        const address = dotted(network ^ (1 << flipped));
        const oracle = new BlockList();
        oracle.addSubnet(dotted(network), length);
        for (const range of [`${dotted(network)}/${length}`, `::ffff:${dotted(network)}/${96 + length}`]) {
          expect(new CidrSet([range]).contains(address)).toBe(oracle.check(address));
          expect(new CidrSet([range]).contains(`::ffff:${address}`)).toBe(oracle.check(address));
        }
      }),
    );
  });

  test('takes single addresses, and keeps the families apart', () => {
    const set = new CidrSet(['10.0.0.1', 'fd00::/8']);
    const asked = ['10.0.0.1', '10.0.0.2', 'fd12::1', 'fc00::1', '::10.0.0.1', '64:ff9b::10.0.0.1', 'name'];
    expect(asked.filter((address) => set.contains(address))).toEqual(['10.0.0.1', 'fd12::1']);
    expect(new CidrSet(['::/0']).contains('::ffff:10.0.0.1')).toBe(false);
  });

  test.each(['', '10/8', '10.0.0.0/33', '10.0.0.0/', '::/129', '10.0.0.0/8/8', '010.0.0.0/8', '::ffff:1.2.3.4/8'])(
    'refuses %j',
    (range) => expect(() => new CidrSet([range])).toThrow(expect.objectContaining({ code: 'bad_setting' })),
  );
});

describe('AddressGuard', () => {
  const target = { host: 'ca.example', port: 443, trusted: false };
  const trusted = { ...target, trusted: true };
  const addresses = ['10.0.0.1', '8.8.8.8', '192.168.0.1', '127.0.0.1'];

  test('keeps the public and the allowed addresses', () => {
    const guard = new AddressGuard({ allowNet: ['192.168.0.0/16'] });
    expect(guard.admit(target, addresses)).toEqual(['8.8.8.8', '192.168.0.1']);
    expect(guard.admit(trusted, addresses)).toEqual(addresses);
    expect(() => guard.admit(target, ['10.0.0.1'])).toThrow('ca.example at 10.0.0.1: the address is private');
  });

  test('with loopbackOnly, refuses the rest even when trusted or allowed', () => {
    const guard = new AddressGuard({ loopbackOnly: true, allowNet: ['0.0.0.0/0'] });
    expect(guard.admit(target, addresses)).toEqual(['127.0.0.1']);
    expect(guard.admit(trusted, addresses)).toEqual(['127.0.0.1']);
    expect(() => guard.admit(trusted, ['8.8.8.8'])).toThrow('only loopback');
  });
});
