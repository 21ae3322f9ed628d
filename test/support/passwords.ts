import { scryptSync } from 'node:crypto';
import { ensureAccount } from '../../src/accounts/accounts.js';
import { storePassword } from '../../src/accounts/passwords.js';
import type { Queries } from '../../src/db/database.js';

/** Has a tiny cost, so that a test can try many passwords. */
export function cheapHash(password: string) {
  const hash = scryptSync(password, 'salt', 32, { N: 16, r: 8, p: 1 }).toString('base64');
  return `scrypt$4$8$1$${btoa('salt')}$${hash}`;
}

export async function accountWithPassword(queries: Queries, name: string, password: string) {
  const account = await ensureAccount(queries, name, 0);
  await storePassword(queries, account, cheapHash(password), 0);
  return account;
}
