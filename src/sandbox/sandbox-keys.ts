import { existsSync } from 'node:fs';
import { stat, writeFile } from 'node:fs/promises';
import { createDurably, OWNER_ONLY, readIfPresent } from '../core/durable-file.js';
import { type SavedAuthority, TestAuthority } from './authority.js';
import { damaged } from './damaged.js';
import { SigningKey } from './keys.js';
import { type CaId, createCas, type SandboxCas } from './sandbox-cas.js';
import type { LogProtocol } from './test-log.js';

export interface SandboxKeys {
  cas: SandboxCas;
  logs: Record<LogProtocol, SigningKey>;
}

interface SavedKeys {
  /** The URL that the certificates carry. */
  url: string;
  cas: Record<CaId, SavedAuthority>;
  logs: Record<LogProtocol, string>;
}

/**
 * Reads the keys, or makes them on the first start. Keys and journal belong together: old keys over a new journal
 * would be logs that rewrote their history.
 */
export async function loadKeys(path: string, journalPath: string, url: string): Promise<SandboxKeys> {
  const file = await readIfPresent(path);
  if (file) {
    if (!existsSync(journalPath)) throw damaged(journalPath, 'is missing');
    return restoreKeys(path, file, url);
  }
  await writeFile(journalPath, '', { flag: 'a', mode: OWNER_ONLY });
  if ((await stat(journalPath)).size > 0) throw damaged(path, 'is missing');
  const cas = createCas(url);
  const logs = { rfc6962: SigningKey.generate(), static: SigningKey.generate() };
  const saved: SavedKeys = {
    url,
    cas: Object.fromEntries(Object.values(cas).map(({ id, authority }) => [id, authority.save()])) as SavedKeys['cas'],
    logs: { rfc6962: logs.rfc6962.save(), static: logs.static.save() },
  };
  await createDurably(path, JSON.stringify(saved));
  return { cas, logs };
}

function restoreKeys(path: string, file: Buffer, url: string): SandboxKeys {
  let saved: SavedKeys;
  let keys: SandboxKeys;
  try {
    saved = JSON.parse(file.toString());
    keys = {
      cas: createCas(url, (id) => TestAuthority.restore(saved.cas[id])),
      logs: { rfc6962: new SigningKey(saved.logs.rfc6962), static: new SigningKey(saved.logs.static) },
    };
  } catch {
    // The parser's own message would quote the file, which holds private keys.
    throw damaged(path, 'is damaged');
  }
  if (saved.url !== url) throw damaged(path, `was made for ${saved.url}, but the file "port" no longer says so`);
  return keys;
}
