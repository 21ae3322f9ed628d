import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, type TestContext, test } from 'vitest';
import { hashPassword, matchesPassword, removePassword } from '../../src/accounts/passwords.js';
import { FAILURE_LIMITS, FAILURE_WINDOW, forgetFailures, SignIn } from '../../src/accounts/sign-in.js';
import { MINUTE } from '../../src/core/time.js';
import type { Engine } from '../../src/db/database.js';
import { openSqlite } from '../../src/db/sqlite.js';
import { jsonLines, runCommand, succeed } from '../support/command.js';
import { ENGINES, newDatabase } from '../support/databases.js';
import { accountWithPassword } from '../support/passwords.js';
import { scratchFolder } from '../support/scratch.js';

const PASSWORD = 'correct horse battery';

test("a stored hash is RFC 7914's, at the cost that it names", async () => {
  // The first 32 bytes of the second vector of section 12.
  const hash = Buffer.from('fdbabe1c9d3472007856e7190d01e9fe7c6ad7cbc8237830e77376634b373162', 'hex');
  const stored = `scrypt$10$8$16$${btoa('NaCl')}$${hash.toString('base64')}`;
  expect(await matchesPassword('password', stored)).toBe(true);
  expect(await matchesPassword('Password', stored)).toBe(false);
});

test('a hash is salted, and takes either spelling of an accent', async () => {
  const [first, second] = await Promise.all([1, 2].map(() => hashPassword('caf\u00e9 au lait: 1')));
  expect(first).not.toBe(second);
  expect(await matchesPassword('cafe\u0301 au lait: 1', first)).toBe(true);
});

test.for([
  ['eleven char', 'at least 12'],
  ['🔑'.repeat(6), 'at least 12'],
  ['x'.repeat(257), 'at most 256'],
  ['twelve\tcharacters', 'control character'],
])('refuses the password %j', async ([password, rule]) => {
  await expect(hashPassword(password!)).rejects.toThrow(rule);
});

async function newDoor(context: TestContext, engine: Engine) {
  const { queries } = await newDatabase(context, engine);
  const time = { now: 0 };
  const alice = await accountWithPassword(queries, 'alice', PASSWORD);
  const newServer = () => new SignIn(queries, () => time.now);
  const signIn = newServer();
  const guess = async (count: number, name: string, address: string) => {
    const results = await Promise.all(Array.from({ length: count }, () => signIn.attempt(name, 'wrong', address)));
    return results.filter(({ outcome }) => outcome === 'refused').length;
  };
  const enter = (address: string) => newServer().attempt('alice', PASSWORD, address);
  return { queries, time, alice, signIn, guess, enter };
}

describe.each(ENGINES)('on %s', (engine) => {
  test('only the right name and password get in, and what was typed is not kept', async (context) => {
    const { queries, alice, signIn } = await newDoor(context, engine);
    const attempt = (name: string, password: string) => signIn.attempt(name, password, '192.0.2.1');
    expect(await attempt(' Alice', PASSWORD)).toMatchObject({ outcome: 'accepted', account: alice });
    expect(await attempt('alice', `${PASSWORD} `)).toEqual({ outcome: 'refused' });
    expect(await attempt('alice\0', PASSWORD)).toEqual({ outcome: 'refused' });
    await removePassword(queries, alice);
    expect(await attempt('alice', PASSWORD)).toEqual({ outcome: 'refused' });
    const rows = await queries.selectFrom('sign_in_failures').selectAll().execute();
    expect(rows.map(({ name_sha256 }) => name_sha256.length)).toEqual([32, 32, 32]);
  });

  test('guesses sent at once are counted on every server, and do not lock out another address', async (context) => {
    const { time, guess, enter } = await newDoor(context, engine);
    expect(await guess(30, 'alice', '2001:db8::1')).toBe(FAILURE_LIMITS.nameAndClient);
    time.now += MINUTE;
    expect(await enter('2001:db8::2')).toEqual({ outcome: 'throttled', wait: FAILURE_WINDOW - MINUTE });
    expect(await enter('192.0.2.1')).toMatchObject({ outcome: 'accepted' });
    time.now = FAILURE_WINDOW;
    expect(await enter('2001:db8::2')).toMatchObject({ outcome: 'accepted' });
  });

  test('one address cannot try many names, nor many addresses one name', async (context) => {
    const { queries, guess, enter } = await newDoor(context, engine);
    let tried = 0;
    for (const name of ['b', 'c', 'd', 'e', 'f']) {
      await accountWithPassword(queries, name, PASSWORD);
      tried += await guess(5, name, '192.0.2.1');
    }
    expect(tried).toBe(FAILURE_LIMITS.client);

    tried = 0;
    for (let host = 10; host < 22; host++) tried += await guess(5, 'alice', `192.0.2.${host}`);
    expect(tried).toBe(FAILURE_LIMITS.name);
    expect(await enter('192.0.2.99')).toMatchObject({ outcome: 'throttled' });
    await forgetFailures(queries, 'alice');
    expect(await enter('192.0.2.99')).toMatchObject({ outcome: 'accepted' });
  });
});

test('an address that floods the queue leaves room for others', async (context) => {
  const { signIn, guess } = await newDoor(context, 'sqlite');
  const flood = guess(200, 'alice', '192.0.2.1');
  expect(await signIn.attempt('alice', PASSWORD, '192.0.2.2')).toMatchObject({ outcome: 'accepted' });
  await flood;
});

test('the accounts command creates, lists, and sets and removes passwords', async () => {
  const folder = scratchFolder();
  const [data, file] = [['--data', folder], join(folder, 'password')];
  const env = { CERTWRIGHT_ACCOUNT_PASSWORD: PASSWORD };
  const created = await runCommand(['accounts', 'create', 'alice', '--json', ...data], { env });
  expect(JSON.parse(created.stdout)).toMatchObject({ name: 'alice', password_set_at: expect.any(String), keys: 0 });

  const database = openSqlite(join(folder, 'certwright.db'));
  onTestFinished(() => database.close());
  const opens = async (password: string) =>
    (await new SignIn(database.queries, Date.now).attempt('alice', password, '192.0.2.1')).outcome === 'accepted';
  expect(await opens(PASSWORD)).toBe(true);

  writeFileSync(file, '\ufeffanother long password\r\n');
  await succeed('accounts', 'password', 'alice', '--password-file', file, ...data);
  expect([await opens(PASSWORD), await opens('another long password')]).toEqual([false, true]);
  expect(readFileSync(join(folder, 'certwright.db-wal'), 'latin1')).not.toContain('another long');

  writeFileSync(file, 'short\n');
  const mistakes = [
    [['create', 'alice'], 1, 'already'],
    [['create', 'Alice Smith'], 2, 'cannot name an account'],
    [['create', 'bob', '--password-file', file], 2, 'at least 12'],
    [['password', 'alicia', '--remove'], 1, 'no account "alicia"'],
    [['password', 'alice'], 2, 'use --password-file'],
  ] as const;
  for (const [args, code, message] of mistakes) {
    const result = await runCommand(['accounts', ...args, ...data]);
    expect(result, args.join(' ')).toMatchObject({ code, stderr: expect.stringContaining(message) });
  }

  await succeed('accounts', 'password', 'alice', '--remove', ...data);
  const key = await succeed('keys', 'create', '--account', 'alice', '--read-only', '--json', ...data);
  expect(JSON.parse(key.stdout)).toMatchObject({ account: 'alice', read_only: true });
  expect(jsonLines((await succeed('accounts', 'list', '--json', ...data)).stdout)).toMatchObject([
    { name: 'alice', password_set_at: null, keys: 1 },
    { name: 'operator' },
  ]);
});
