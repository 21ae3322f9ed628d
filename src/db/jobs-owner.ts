// Names a process so that another on the same machine can tell that it has died, and need not wait out its leases.
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';

export type Liveness = 'alive' | 'dead' | 'unknown';

type Owner = [machine: string, pid: number, startedAt: string];

export function processOwner(): string {
  return JSON.stringify([machine(), process.pid, processState(process.pid).startedAt] satisfies Owner);
}

export function livenessOf(owner: string): Liveness {
  const [where, pid, startedAt] = JSON.parse(owner) as Owner;
  if (where !== machine()) return 'unknown';
  try {
    process.kill(pid, 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ESRCH') return 'dead';
  }
  const current = processState(pid);
  if (current.startedAt === '') return 'unknown';
  return current.isZombie || current.startedAt !== startedAt ? 'dead' : 'alive';
}

/** Containers and cloned machines can share a host name without sharing process ids. */
function machine(): string {
  const boot = orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim());
  return `${hostname()} ${boot} ${orEmpty(() => readlinkSync('/proc/self/ns/pid'))}`;
}

/** The start time tells a process from a later one with the same id. Only Linux gives it (proc_pid_stat(5)). */
function processState(pid: number): { isZombie: boolean; startedAt: string } {
  const stat = orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return { isZombie: fields[0] === 'Z', startedAt: fields[19] ?? '' };
}

function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return '';
  }
}
