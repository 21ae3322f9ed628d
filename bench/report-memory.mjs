// Preloaded into a measured process, to write its peak resident size in kB to descriptor 3 when it exits.
import { existsSync, readFileSync, writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const STATUS = '/proc/self/status';

// On Linux, maxRSS starts at the size of the parent, which here holds whole logs.
process.on('exit', () => {
  if (!isMainThread) return;
  const peak = existsSync(STATUS) && /VmHWM:\s*(\d+)/.exec(readFileSync(STATUS, 'utf8'))[1];
  writeSync(3, String(peak || process.resourceUsage().maxRSS));
});
