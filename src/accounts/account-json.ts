// Accounts and keys as the API and the commands show them.
import { formatTime } from '../core/time.js';
import type { Queries } from '../db/database.js';
import { listAccounts, OPERATOR } from './accounts.js';
import { type ApiKey, listApiKeys } from './api-keys.js';
import { passwordTimes } from './passwords.js';

export interface AccountJson {
  id: string;
  name: string;
  administrator: boolean;
  created_at: string;
  password_set_at: string | null;
  /** How many API keys it has that are not revoked. */
  keys: number;
}

export interface KeyJson {
  id: string;
  name: string;
  read_only: boolean;
  created_at: string;
  revoked_at: string | null;
}

export async function accountsJson(queries: Queries): Promise<AccountJson[]> {
  const passwords = await passwordTimes(queries);
  const keys = (await listApiKeys(queries)).filter((key) => key.revoked_at === null);
  return (await listAccounts(queries)).map(({ id, name, created_at }) => {
    const setAt = passwords.get(id);
    return {
      id: String(id),
      name,
      administrator: name === OPERATOR,
      created_at: formatTime(created_at),
      password_set_at: setAt === undefined ? null : formatTime(setAt),
      keys: keys.filter((key) => key.account === id).length,
    };
  });
}

export const keyJson = ({ id, name, scope, created_at, revoked_at }: ApiKey): KeyJson => ({
  id: String(id),
  name,
  read_only: scope === 'read',
  created_at: formatTime(created_at),
  revoked_at: revoked_at === null ? null : formatTime(revoked_at),
});

/** For the audit trail. */
export const describeKey = ({ id, name, read_only }: KeyJson): string =>
  `${read_only ? 'read-only key' : 'key'} ${id}${name && ` (${name})`}`;
