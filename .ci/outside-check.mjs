// Runs the outside acceptance check on both databases at once. It is not part of this repository.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { startPostgres } from '../test/support/postgres-server.mjs';

const CHECK = '../shared/testlogs/check.mjs';

async function check(database, ...flags) {
  const child = spawn(process.execPath, [CHECK, ...flags], { stdio: ['ignore', 'pipe', 'inherit'] });
  const [report, [status]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  console.log(`Outside check on ${database}\n${report}`);
  if (status !== 0) process.exitCode = 1;
}

if (existsSync(CHECK)) {
  const postgres = await startPostgres();
  if (!postgres) throw new Error('needs PostgreSQL: apt-get install postgresql');
  try {
    await Promise.all([check('SQLite'), check('PostgreSQL', '--postgres', postgres.url)]);
  } finally {
    postgres.stop();
  }
} else {
  console.log('Outside check skipped: place the shared folder beside this checkout.');
}
