// Who is signed in.
import type { SessionJson } from '../../src/http/session-schemas.js';
import { api } from '../api/client.js';
import { createStore } from './store.js';

export const session = createStore<SessionJson | undefined>(undefined);

/** No page is shown before the session is known. */
export const useSession = (): SessionJson => session.use() as SessionJson;

/** A sandbox that is open signs in by itself. */
export async function loadSession(): Promise<void> {
  const found = await api.get<SessionJson>('/v1/session');
  session.set(!found.account && found.sign_in === 'open' ? await api.post<SessionJson>('/v1/session', {}) : found);
}

export async function signOut(): Promise<void> {
  await api.delete('/v1/session');
  session.set(await api.get<SessionJson>('/v1/session'));
}
