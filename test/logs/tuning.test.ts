import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { download } from '../../src/logs/download.js';
import { DownloadNotice } from '../../src/logs/download-notice.js';
import { Pace } from '../../src/logs/pace.js';
import { PageSize } from '../../src/logs/page-size.js';

describe('download', () => {
  test('yields every entry once and in order, within its window, however pages come back', () =>
    fc.assert(
      fc.asyncProperty(
        fc.scheduler(),
        fc.constantFrom(0, 5, 2 ** 32 + 3),
        fc.nat(200),
        fc.integer({ min: 1, max: 6 }),
        fc.infiniteStream(fc.integer({ min: 1, max: 20 })),
        async (scheduler, first, count, concurrency, sizes) => {
          let held = 0;
          const seen: number[] = [];
          const read = async (start: number, end: number) => {
            expect(++held).toBeLessThanOrEqual(3 * concurrency + 2);
            await scheduler.schedule(Promise.resolve());
            const items = Array.from({ length: Math.min(end - start, sizes.next().value) }, (_, i) => start + i);
            return { hashes: Buffer.alloc(32 * items.length), items, bytes: 0 };
          };
          const consume = async () => {
            for await (const page of download([first, first + count], {
              read,
              pageSize: () => sizes.next().value,
              concurrency: () => concurrency,
            })) {
              held--;
              seen.push(...page.items);
            }
          };
          await scheduler.waitFor(consume());
          expect(seen).toEqual(Array.from({ length: count }, (_, i) => first + i));
        },
      ),
      { numRuns: 60 },
    ));

  test('throws the failure of a page', async () => {
    const pages = download([0, 10], {
      read: () => Promise.reject(new Error('gone')),
      pageSize: () => 2,
      concurrency: () => 3,
    });
    await expect(pages.next()).rejects.toThrow('gone');
  });
});

describe('page size', () => {
  /** How many requests it takes to read 100,000 entries. */
  function read(start: number, serve: (start: number, asked: number) => number) {
    const sizing = new PageSize();
    let requests = 0;
    for (let at = start; at < start + 100_000; requests++) {
      const asked = sizing.size - (at % sizing.size);
      const count = serve(at, asked);
      sizing.answered(at, asked, count);
      at += count;
    }
    return requests;
  }

  test.for([32, 100, 256, 1000, 1024, 4096])('needs about the fewest requests for a cap of %i', (cap) => {
    const fewest = 100_000 / Math.min(cap, 1024);
    for (const start of [0, 26, 2 ** 31 + 999]) {
      expect(read(start, (at, asked) => Math.min(asked, cap - (at % cap)))).toBeLessThan(fewest * 1.05 + 10);
      expect(read(start, (_, asked) => Math.min(asked, cap))).toBeLessThan(fewest * 1.05 + 10);
    }
  });

  test('recovers from a spell of tiny pages', () => {
    expect(read(0, (at, asked) => Math.min(asked, at < 3 ? 1 : 256))).toBeLessThan(1500);
  });

  test('shrinks for a log that struggles, down to one, and grows back slowly after a timeout', () => {
    const sizing = new PageSize();
    const answer = (pages: number) => {
      for (let i = 0; i < pages; i++) sizing.answered(0, sizing.size, sizing.size);
      return sizing.size;
    };
    for (let i = 0; i < 20; i++) sizing.struggled(sizing.size, false);
    expect([answer(0), answer(12)]).toEqual([1, 16]);
    sizing.struggled(16, true);
    expect([answer(100), answer(28)]).toEqual([8, 16]);
  });
});

describe('pace', () => {
  test('grows while answers come, and halves once for refusals that were in flight together', () => {
    const pace = new Pace();
    for (let i = 0; i < 100; i++) pace.succeeded();
    expect(pace.concurrency).toBe(24);
    for (let i = 0; i < 24; i++) pace.refused(0, 50, 2000);
    expect(pace).toMatchObject({ concurrency: 12, notBefore: 2050 });
  });

  test.for([0.17, 1, 10])('settles near a limit of %d requests a second that gives no Retry-After', (limit) => {
    const pace = new Pace();
    const counts = { served: 0, refused: 0 };
    const seconds = 2000 / limit;
    let tokens = 1;
    for (let now = 0; now < seconds * 1000; ) {
      const sentAt = Math.max(now, pace.notBefore);
      tokens = Math.min(2, tokens + ((sentAt + 20 - now) / 1000) * limit);
      pace.began(sentAt);
      now = sentAt + 20;
      if (tokens >= 1) {
        tokens--;
        counts.served++;
        pace.succeeded();
      } else {
        counts.refused++;
        pace.refused(sentAt, now, undefined);
      }
    }
    expect(counts.served).toBeGreaterThan(2000 * 0.6);
    expect(counts.refused).toBeLessThan(counts.served * 0.2);
  });
});

describe('the download notice', () => {
  test('gives one sum before any large download begins', async () => {
    const info = vi.fn();
    const notice = new DownloadNotice({ info, warn: info }, 3);
    const first = notice.add(1e6, 1.5e9).then(() => info.mock.calls.length);
    await notice.add(0, 0);
    await notice.add(2e6, 1.4e9);
    expect(await first).toBe(1);
    expect(info.mock.calls).toEqual([[expect.stringContaining('3,000,000 entries from 2 logs, roughly 2.9 GB')]]);
  });

  test('does not wait for a log that never answers, and keeps quiet about a small download', async () => {
    const info = vi.fn();
    await new DownloadNotice({ info, warn: info }, 2).add(5000, 7e6);
    expect(info).not.toHaveBeenCalled();
  });
});
