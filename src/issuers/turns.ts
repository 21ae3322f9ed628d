// Loops over thousands of rows that let the event loop do other work in between.
import { setImmediate as yieldToOthers } from 'node:timers/promises';

const ITEMS_PER_TURN = 250;

export async function forEachInTurns<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
  let count = 0;
  for (const item of items) {
    visit(item);
    if (++count % ITEMS_PER_TURN === 0) await yieldToOthers();
  }
}

export async function groupInTurns<T>(items: Iterable<T>, keyOf: (item: T) => string): Promise<Map<string, T[]>> {
  const groups = new Map<string, T[]>();
  await forEachInTurns(items, (item) => {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  });
  return groups;
}
