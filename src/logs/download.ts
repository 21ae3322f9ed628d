import { HASH_SIZE, type LeafRange } from '../pki/ct/merkle.js';
import type { Page } from './log-reader.js';

export interface PageSource<Item> {
  /** Both are asked before each request, since they change as the log answers. */
  pageSize(): number;
  concurrency(): number;
  /** Whether these pages, which wait for an earlier one, hold so much that no more should be fetched ahead. */
  isHeavy?(pages: Page<Item>[]): boolean;
  read(start: number, end: number): Promise<Page<Item>>;
}

/**
 * Yields the pages of a range in order, while fetching several at once. It runs only a little ahead of its consumer,
 * so memory does not depend on the size of the range. The caller aborts the requests that are left if it stops early.
 */
export async function* download<Item>([first, last]: LeafRange, source: PageSource<Item>): AsyncGenerator<Page<Item>> {
  // What nobody is fetching, in order. The rest of a short page comes back here.
  const gaps: [start: number, end: number][] = first < last ? [[first, last]] : [];
  const arrived = new Map<number, Page<Item>>();
  let position = first;
  let running = 0;
  let failure: { error: unknown } | undefined;
  let stopped = false;
  let wake = (): void => {};

  async function fetch(start: number, end: number): Promise<void> {
    running++;
    try {
      const page = await source.read(start, end);
      arrived.set(start, page);
      const reached = start + page.hashes.length / HASH_SIZE;
      if (reached < end) {
        gaps.push([reached, end]);
        gaps.sort((a, b) => a[0] - b[0]);
      }
    } catch (error) {
      failure ??= { error };
    }
    running--;
    launch();
    wake();
  }

  function launch(): void {
    for (let gap = gaps[0]; gap && !failure && !stopped; gap = gaps[0]) {
      const [start, gapEnd] = gap;
      const concurrency = source.concurrency();
      const hasRoom =
        running < concurrency && running + arrived.size < 3 * concurrency && !source.isHeavy?.([...arrived.values()]);
      // The page that is due next may always go, or a full buffer would wait for it for ever.
      if (!hasRoom && start !== position) return;
      const size = source.pageSize();
      gap[0] = Math.min(gapEnd, start - (start % size) + size);
      if (gap[0] === gapEnd) gaps.shift();
      void fetch(start, gap[0]);
    }
  }

  try {
    while (position < last) {
      launch();
      const page = arrived.get(position);
      if (page) {
        arrived.delete(position);
        position += page.hashes.length / HASH_SIZE;
        yield page;
      } else if (failure) {
        throw failure.error;
      } else {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
  } finally {
    stopped = true;
  }
}
