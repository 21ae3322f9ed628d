// What every DNS provider must do. A provider's test file calls `providerContract` with a way to start its service.
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import type { DnsProvider, FieldValues, ProviderContext, ZoneRecord } from '../../src/dns/provider.js';
import { HttpClient } from '../../src/net/http-client.js';

/** The public zones that a service must hold. A fake adds enough others to need paging. */
export const CONTRACT_ZONES = ['example.com', 'sub.example.com', 'example.org'];
/** A service that has private zones holds one of this name, and one that shadows `example.org`. */
export const PRIVATE_ZONE = 'internal.example.com';
export const ACCOUNT_TAG = '0123456789abcdef01234567';

/** A clock that only sleeping moves. A fake lags and throttles by it. */
export function steppedTime(start = Date.now()) {
  let now = start;
  return {
    clock: () => now,
    async sleep(duration: number) {
      now += duration;
    },
  };
}
export type SteppedTime = ReturnType<typeof steppedTime>;

export function providerContext(time: SteppedTime, changes: Partial<ProviderContext> = {}): ProviderContext {
  const http = new HttpClient({ loopbackOnly: true });
  onTestFinished(() => http.close());
  const { signal = new AbortController().signal } = changes;
  const sleep = async (duration: number) => {
    signal.throwIfAborted();
    await time.sleep(duration);
  };
  return { http, clock: time.clock, sleep, signal, accountTag: ACCOUNT_TAG, ...changes };
}

export interface ContractService {
  provider: DnsProvider;
  values: FieldValues;
  /** Values that the service turns down. Absent if it checks none. */
  refused?: FieldValues;
  /** Values that may read and not write, and how the failure names the permission. */
  readOnly?: { values: FieldValues; names: RegExp };
  /** The values that the service's name servers would answer with now, in the form of `ZoneRecord`. */
  served(zone: string, name: string, type: ZoneRecord['type']): Promise<string[]> | string[];
  /** Adds a record as someone else would, served at once. */
  plant(zone: string, record: ZoneRecord): Promise<void> | void;
  /** Makes the service throttle the next few requests. */
  throttle?(): void;
}

export type StartService = (context: TestContext, time: SteppedTime) => Promise<ContractService>;

const NAME = '_acme-challenge.www.example.com';
const txt = (value: string, name = NAME): ZoneRecord => ({ name, type: 'TXT', value });
// As a challenge's value can be: in mixed case, and beginning with a hyphen.
const [FIRST, SECOND] = ['-aB_'.padEnd(43, 'x'), 'Zy9-'.padEnd(43, 'Q')] as const;

export function providerContract(title: string, start: StartService) {
  async function open(context: TestContext) {
    const time = steppedTime();
    const service = await start(context, time);
    const connect = (values = service.values, changes = {}) =>
      service.provider.connect(values, providerContext(time, changes));
    const zoneOf = async (name: string) => (await connect().findZone(name))!;
    return {
      service,
      connect,
      zoneOf,
      // Each step has a client of its own, as it would after a crash.
      async put(record: ZoneRecord) {
        const zone = await zoneOf(record.name);
        await connect().waitUntilLive(zone, record, await connect().publish(zone, record));
      },
      async drop(record: ZoneRecord) {
        await connect().remove(await zoneOf(record.name), record);
        await time.sleep(600_000);
      },
      served: async ({ name, type }: ZoneRecord, zone = 'example.com') =>
        [...(await service.served(zone, name, type))].sort(),
    };
  }

  describe(`${title} keeps the provider contract`, () => {
    test('it checks access, and finds the most specific public zone', async (context) => {
      const { service, connect } = await open(context);
      const known = service.provider.fields.map(({ name }) => name);
      expect(known).toEqual(expect.arrayContaining(Object.keys(service.values)));
      const zones = await connect().checkAccess();
      expect(zones.length).toBeGreaterThan(0);
      expect(zones).not.toContain(PRIVATE_ZONE);
      for (const [name, zone] of [
        [NAME, 'example.com'],
        ['example.com', 'example.com'],
        ['_acme-challenge.a.b.sub.example.com', 'sub.example.com'],
        ['_acme-challenge.notsub.example.com', 'example.com'],
        [`_acme-challenge.${PRIVATE_ZONE}`, 'example.com'],
        ['_acme-challenge.example.org', 'example.org'],
        ['_acme-challenge.notexample.com', undefined],
        ['_acme-challenge.example.com.example.net', undefined],
      ] as const) {
        expect((await connect().findZone(name))?.name, name).toBe(zone);
      }
    });

    test('a value is served once it is live, and repeats and removals keep the others', async (context) => {
      const { service, put, drop, served } = await open(context);
      const neighbour = txt('neighbour', `a.${NAME}`);
      await service.plant('example.com', txt('their value'));
      await service.plant('example.com', neighbour);
      for (const value of [FIRST, SECOND, FIRST]) {
        await put(txt(value));
        expect(await served(txt(value))).toContain(value);
      }
      expect(await served(txt(''))).toEqual([FIRST, SECOND, 'their value']);
      await drop(txt(FIRST));
      await drop(txt(FIRST));
      expect(await served(txt(''))).toEqual([SECOND, 'their value']);
      await drop(txt(SECOND));
      expect(await served(txt(''))).toEqual(['their value']);
      expect(await served(neighbour)).toEqual(['neighbour']);
    });

    test('a repeat after a crash still waits, and the last value takes its set with it', async (context) => {
      const { service, connect, zoneOf, put, drop, served } = await open(context);
      const record = txt(FIRST, '_acme-challenge.example.org');
      await connect().publish(await zoneOf(record.name), record);
      service.throttle?.();
      await put(record);
      expect(await served(record, 'example.org')).toEqual([FIRST]);
      service.throttle?.();
      await drop(record);
      await drop(record);
      expect(await served(record, 'example.org')).toEqual([]);
    });

    test('it publishes and lists delegations, if it can list', async (context) => {
      const { service, connect, zoneOf, put, drop, served } = await open(context);
      const zone = await zoneOf(NAME);
      if (!connect().list) return expect(service.provider.operatorOnly).toBe(true);
      await service.plant('example.com', txt('theirs', `z.${NAME}`));
      expect(await connect().list!(zone, NAME)).toEqual([]);
      expect(await connect().list!(zone, `z.${NAME}`)).toEqual([txt('theirs', `z.${NAME}`)]);
      for (const type of ['NS', 'CNAME'] as const) {
        const record = { name: `_acme-challenge.${type.toLowerCase()}.example.com`, type, value: 'abc.approval.test' };
        await put(record);
        await put(record);
        expect(await served(record)).toEqual([record.value]);
        expect(await connect().list!(zone, record.name)).toEqual([record]);
        expect(await zoneOf(record.name)).toEqual(zone);
        await drop(record);
        expect(await connect().list!(zone, record.name)).toEqual([]);
      }
    });

    test('it says what access is missing, repeats no secret, and stops when told', async (context) => {
      const { service, connect, zoneOf, served } = await open(context);
      const zone = await zoneOf(NAME);
      const denial = async (values: FieldValues, attempt: Promise<unknown>) => {
        const error = await attempt.then(() => expect.unreachable('it was allowed')).catch((thrown) => thrown);
        expect(error).toMatchObject({ code: 'dns_access_denied' });
        for (const { name, secret } of service.provider.fields) {
          if (secret && values[name]) expect(error.message).not.toContain(values[name]);
        }
        return error.message;
      };
      const { refused, readOnly } = service;
      if (refused) await denial(refused, connect(refused).checkAccess());
      if (readOnly) {
        expect(await denial(readOnly.values, connect(readOnly.values).publish(zone, txt(FIRST)))).toMatch(
          readOnly.names,
        );
      }
      const reason = new Error('stopped');
      const stopped = connect(service.values, { signal: AbortSignal.abort(reason) });
      await expect(stopped.publish(zone, txt(FIRST))).rejects.toBe(reason);
      expect(await served(txt(FIRST))).toEqual([]);
    });
  });
}
