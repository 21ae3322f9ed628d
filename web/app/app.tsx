// Chooses what the address and the session call for.
import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { Loaded, loadSession, matchPath, REFUSED, session, Toasts, useLocation, useResource } from '../ui/index.js';
import { Frame, PlainFrame } from './frame.js';
import { Outlet } from './outlet.js';

export function App(): VNode {
  const url = useLocation();
  const current = session.use();
  const check = useResource('session', { load: loadSession });
  useEffect(() => {
    // A mistyped password is a 401 too, so the server is asked whether the session has ended.
    const recheck = (): void => {
      if (session.get()?.account) check.reload();
    };
    addEventListener(REFUSED, recheck);
    return () => removeEventListener(REFUSED, recheck);
  }, []);

  if (!current) {
    return (
      <PlainFrame>
        <Loaded resource={check}>{() => null}</Loaded>
      </PlainFrame>
    );
  }
  const match = matchPath(url.pathname);
  const path = current.account || match?.path === '/first-run' ? match?.path : '/sign-in';
  const Around = path === '/first-run' || path === '/sign-in' ? PlainFrame : Frame;
  return (
    <>
      <Around key={current.account?.id}>
        <Outlet key={`${path} ${url.pathname}`} path={path} params={match?.params ?? {}} query={url.searchParams} />
      </Around>
      <Toasts />
    </>
  );
}
