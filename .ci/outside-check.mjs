// Runs the outside acceptance check on both databases. It is not part of this repository.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { startPostgres } from '../test/support/postgres-server.mjs';

const CHECK = '../shared/testlogs/check.mjs';

function check(database, ...flags) {
  console.log(`Outside check on ${database}`);
  if (spawnSync(process.execPath, [CHECK, ...flags], { stdio: 'inherit' }).status !== 0) process.exitCode = 1;
}

if (existsSync(CHECK)) {
  check('SQLite');
  const postgres = await startPostgres();
  if (!postgres) throw new Error('needs PostgreSQL: apt-get install postgresql');
  try {
    check('PostgreSQL', '--postgres', postgres.url);
  } finally {
    postgres.stop();
  }
} else {
  console.log('Outside check skipped: place the shared folder beside this checkout.');
}
