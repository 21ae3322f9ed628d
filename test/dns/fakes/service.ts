// What the fakes of the DNS providers share: zones whose changes are served late, and an HTTP server that can fail.
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import type { Clock } from '../../../src/core/time.js';
import type { ZoneRecord } from '../../../src/dns/provider.js';
import { CONTRACT_ZONES } from '../provider-contract.js';

export interface FakeRecord {
  id: number;
  /** In full, with no final dot. */
  name: string;
  type: string;
  /** As the service stores it. */
  data: string;
  ttl: number;
  /** Names one of several sets that a routing policy chooses among. */
  route?: string;
}

/** Every list has pages this short, whatever is asked for. */
export const PAGE = 2;
let lastId = 1000;

export class FakeZone {
  readonly id = ++lastId;
  private readonly history: (FakeRecord & { from: number; until?: number })[] = [];

  constructor(
    readonly name: string,
    private readonly clock: Clock,
    private readonly lag: number,
    /** Private, pending or inactive: the public gets no answers from it. */
    readonly hidden = false,
    readonly owner = 'alice',
  ) {}

  /** What the API shows. */
  records(name?: string): FakeRecord[] {
    return this.history.filter((record) => record.until === undefined && (name ?? record.name) === record.name);
  }

  add(record: Omit<FakeRecord, 'id'>, lag = this.lag) {
    const added = { ...record, id: ++lastId, from: this.clock() + lag };
    this.history.push(added);
    return added;
  }

  drop(id: number) {
    const record = this.history.find((one) => one.id === id && one.until === undefined);
    if (record) record.until = this.clock() + this.lag;
    return record !== undefined;
  }

  /** Whether the record would break the rule that a CNAME stands alone. */
  clashes({ name, type }: { name: string; type: string }) {
    return this.records(name).some((other) => other.type === 'CNAME' || type === 'CNAME');
  }

  served(name: string, type: string) {
    const now = this.clock();
    const live = this.history.filter(
      (one) => one.name === name && one.type === type && one.from <= now && now < (one.until ?? Infinity),
    );
    return live.map(({ data }) => (type === 'TXT' ? data.replace(/^"|"$|" "/g, '') : data.replace(/\.$/, '')));
  }
}

/** The contract's zones, behind enough others to need paging. Each name in `hidden` comes first. */
export function contractZones(clock: Clock, lag: number, hidden: string[] = []) {
  const names = ['a.test', 'b.test', 'c.test', ...CONTRACT_ZONES];
  return [
    ...hidden.map((name) => new FakeZone(name, clock, lag, true)),
    ...names.map((name) => new FakeZone(name, clock, lag)),
  ];
}

export function zoneAccess(zones: FakeZone[], spell: (record: ZoneRecord) => string) {
  const zone = (name: string) => zones.find((one) => one.name === name && !one.hidden)!;
  return {
    zones,
    zone,
    served: (name: string, at: string, type: string) => zone(name).served(at, type),
    plant: (name: string, record: ZoneRecord) =>
      void zone(name).add({ name: record.name, type: record.type, data: spell(record), ttl: 300 }, 0),
  };
}

export const inZoneFile = ({ type, value }: ZoneRecord) => (type === 'TXT' ? `"${value}"` : `${value}.`);

export interface FakeRequest {
  method: string;
  /** With the query, as sent. */
  target: string;
  path: string;
  query: Record<string, string | undefined>;
  headers: IncomingHttpHeaders;
  body: string;
}

export interface FakeAnswer {
  status: number;
  /** Sent as JSON unless it is text. */
  body?: unknown;
  headers?: Record<string, string>;
}

export const bearerOf = ({ headers }: FakeRequest) => /^Bearer (\S+)$/.exec(headers.authorization ?? '')?.[1] ?? '';

export function jsonOf({ headers, body }: FakeRequest) {
  expect(headers['content-type']).toBe('application/json');
  return JSON.parse(body);
}

/** Fails on a query parameter that the service does not document. */
export const allowQuery = ({ query }: FakeRequest, ...names: string[]) =>
  expect(names).toEqual(expect.arrayContaining(Object.keys(query)));

export function pageOf<Item>(items: Item[], page = '1') {
  return {
    items: items.slice((Number(page) - 1) * PAGE, Number(page) * PAGE),
    page: Number(page),
    pages: Math.ceil(items.length / PAGE),
  };
}

/** An assertion that fails in `handle` fails the test. */
export async function startService(
  clock: Clock,
  handle: (request: FakeRequest) => FakeAnswer,
  throttled: (until: number, request: FakeRequest) => FakeAnswer = () => ({ status: 429 }),
) {
  const faults: unknown[] = [];
  let throttledUntil = 0;
  const server = createServer(async (incoming, response) => {
    const { pathname, searchParams } = new URL(incoming.url!, 'http://fake');
    const request = {
      method: incoming.method!,
      target: incoming.url!,
      path: decodeURIComponent(pathname),
      query: Object.fromEntries(searchParams),
      headers: incoming.headers,
      body: await text(incoming).catch(() => ''),
    };
    if (!incoming.complete) return;
    service.requests.push(request);
    try {
      const answer = service.intercept(request, () =>
        clock() < throttledUntil ? throttled(throttledUntil, request) : handle(request),
      );
      if (answer === 'hang up') return void response.destroy();
      const { status, headers, body = '' } = answer;
      response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
    } catch (fault) {
      faults.push(fault);
      response.writeHead(418).end();
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close().closeAllConnections();
    if (faults.length > 0) throw faults[0];
  });
  const service = {
    endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    requests: [] as FakeRequest[],
    /** Set it to act before or after the service does, or in its place. */
    intercept: (_request: FakeRequest, proceed: () => FakeAnswer): FakeAnswer | 'hang up' => proceed(),
    throttle(duration = 20_000) {
      throttledUntil = clock() + duration;
    },
  };
  return service;
}
