import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { operatorAccount } from '../../src/accounts/accounts.js';
import { SecretStore } from '../../src/accounts/secrets.js';
import { ENGINES, newDatabase } from '../support/databases.js';
import { scratchFolder } from '../support/scratch.js';

describe.each(ENGINES)('on %s', (engine) => {
  test('first uses at once agree on one key, and a secret opens only for its account and purpose', async (context) => {
    const { queries } = await newDatabase(context, engine);
    const use = { account: await operatorAccount(queries, 0), purpose: 'test' };
    const path = join(scratchFolder(), 'new', 'secret.key');
    const texts = ['', 'a', 'a', 'ü\0\n'];
    const ids = await Promise.all(texts.map((text) => new SecretStore(path).put(queries, use, text)));
    const store = new SecretStore(path);
    expect(await Promise.all(ids.map((id) => store.get(queries, use, id)))).toEqual(texts);
    const rows = await queries.selectFrom('secrets').select('sealed').execute();
    expect(new Set(rows.map(({ sealed }) => sealed.toString('hex'))).size).toBe(4);

    for (const change of [{ account: 2 }, { purpose: 'other' }]) {
      await expect(store.get(queries, { ...use, ...change }, ids[1]!)).rejects.toThrow('altered');
    }
    await queries
      .updateTable('secrets')
      .set({ sealed: rows[0]!.sealed.subarray(0, 20) })
      .execute();
    await expect(store.get(queries, use, ids[0]!)).rejects.toMatchObject({ code: 'secret_key_unusable' });
  });
});

test('a key file is read as editors save it, and a bad one is neither used nor replaced', async (context) => {
  const { queries } = await newDatabase(context, 'sqlite');
  const use = { account: await operatorAccount(queries, 0), purpose: 'test' };
  const path = join(scratchFolder(), 'key');
  const store = new SecretStore(path);
  for (const bad of ['', 'password', 'ab'.repeat(31)]) {
    writeFileSync(path, bad);
    await expect(store.put(queries, use, 'a')).rejects.toThrow('64 hexadecimal digits');
  }
  await expect(new SecretStore(scratchFolder()).put(queries, use, 'a')).rejects.toThrow('cannot be read');
  writeFileSync(path, `\ufeff${'AB'.repeat(32)}\r\n`, 'utf16le');
  const id = await store.put(queries, use, 'a');
  writeFileSync(path, 'ab'.repeat(32));
  expect(await store.get(queries, use, id)).toBe('a');
});
