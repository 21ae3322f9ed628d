import { setImmediate } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { BandwidthCap } from '../../src/net/bandwidth-cap.js';
import { newClient, readAll, serve } from './peers.js';

/** When each download ends on a simulated clock, whose timers fire `lateness` too late. */
async function finishTimes(rate: number, downloads: { bytes: number; start?: number }[], lateness = 0) {
  let now = 0;
  const sleepers: { due: number; wake: () => void }[] = [];
  const wait = (duration: number) => new Promise<void>((wake) => sleepers.push({ due: now + duration, wake }));
  const cap = new BandwidthCap(rate, () => now);
  const times = downloads.map(async ({ bytes, start = 0 }) => {
    await wait(start);
    await cap.spend(bytes, (duration) => wait(duration + lateness));
    return now;
  });
  while (sleepers.length > 0) {
    const next = sleepers.sort((a, b) => a.due - b.due).shift()!;
    now = next.due;
    next.wake();
    await setImmediate();
  }
  return Promise.all(times);
}

test('all downloads together take their size over the rate, less a burst of 100 ms', async () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 50_000 }), { minLength: 1, maxLength: 5 });
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 50_000, max: 1e6 }), sizes, async (rate, all) => {
      const times = await finishTimes(
        rate,
        all.map((bytes) => ({ bytes })),
      );
      const total = all.reduce((sum, bytes) => sum + bytes);
      expect(Math.max(...times)).toBeCloseTo(Math.max(0, (1000 * total) / rate - 100));
    }),
  );
});

test('a quiet hour earns no more than the burst', async () => {
  const [, end] = await finishTimes(1000, [{ bytes: 1 }, { bytes: 1000, start: 3_600_000 }]);
  expect(end).toBeCloseTo(3_600_900);
});

test('late timers cost no bandwidth', async () => {
  const [end] = await finishTimes(1000, [{ bytes: 10_000 }], 15);
  expect(end).toBeLessThan(10_000);
});

test('a small download gets half of the link beside a large one', async () => {
  const [, small] = await finishTimes(1000, [{ bytes: 20_000 }, { bytes: 500, start: 2000 }]);
  expect(small! - 2000).toBeGreaterThan(950);
  expect(small! - 2000).toBeLessThan(1050);
});

test('the cap covers all requests, and waiting for it uses up no time limit', async () => {
  const { url } = await serve((_, response) => response.end(Buffer.alloc(400_000)));
  const client = newClient({ maxBytesPerSecond: 200_000 });
  const limits = { timeoutMs: 3000, idleTimeoutMs: 3000 };
  const start = performance.now();
  const bodies = await Promise.all([
    client.request(url, limits).then(({ body }) => body),
    client.stream(url, limits).then(({ body }) => readAll(body)),
  ]);
  expect(performance.now() - start).toBeGreaterThan(3850);
  expect(bodies.map(({ length }) => length)).toEqual([400_000, 400_000]);
});

test('the cap counts the bytes on the wire', async () => {
  const packed = gzipSync(Buffer.alloc(1e6));
  const server = await serve((_, response) => response.setHeader('content-encoding', 'gzip').end(packed));
  const spend = vi.spyOn(BandwidthCap.prototype, 'spend');
  await newClient({ maxBytesPerSecond: 1e9 }).request(server.url);
  expect(spend.mock.calls.reduce((sum, [bytes]) => sum + bytes, 0)).toBe(server.sockets[0]!.bytesWritten);
  spend.mockRestore();
});

test('a request that is held back can be aborted', async () => {
  const { url } = await serve((_, response) => response.end(Buffer.alloc(10_000)));
  const signal = AbortSignal.timeout(200);
  await expect(newClient({ maxBytesPerSecond: 1 }).request(url, { signal })).rejects.toThrow('aborted');
});
