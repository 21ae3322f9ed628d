// Who is signed in.
import type { SessionJson } from '../../src/http/session-schemas.js';
import { api } from '../api/client.js';
import { createStore } from './store.js';

export const session = createStore<SessionJson | undefined>(undefined);

/** No page is shown before the session is known. */
export const useSession = (): SessionJson => session.use() as SessionJson;

/** A sandbox that is open signs in by itself, but not after a sign-out, which is the way to its other accounts. */
export async function loadSession(): Promise<void> {
  const found = await api.get<SessionJson>('/v1/session');
  const enters = !found.account && found.sign_in === 'open' && session.get()?.account !== null;
  if (enters) changeSession(await api.post<SessionJson>('/v1/session', {}));
  else session.set(found);
}

/** All tabs share the cookie, so one that is not told would show one account's name and act for another. */
const otherTabs = new BroadcastChannel('session');
otherTabs.onmessage = ({ data }: MessageEvent<SessionJson>) => session.set(data);

/** Takes the session that this tab has just begun or ended. */
export function changeSession(changed: SessionJson): void {
  session.set(changed);
  otherTabs.postMessage(changed);
}

export async function signOut(): Promise<void> {
  await api.delete('/v1/session');
  changeSession(await api.get<SessionJson>('/v1/session'));
}
