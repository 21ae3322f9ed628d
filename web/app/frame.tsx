// What surrounds every page.
import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { ActionButton, Button, classes, Icon, session, signOut, useLocation, useSession } from '../ui/index.js';
import { Navigation } from './navigation.js';
import { OverviewProvider } from './overview-context.js';
import { ThemeButton } from './theme.js';

function Brand(): VNode {
  return (
    <a class="brand" href="/">
      <Icon name="mark" />
      Certwright
    </a>
  );
}

function SandboxBanner(): VNode | null {
  if (!session.use()?.sandbox) return null;
  return (
    <aside class="banner" aria-label="Sandbox">
      <strong>This is the sandbox.</strong> Its CAs, logs and certificates are made up, and nothing leaves this machine.
    </aside>
  );
}

export function Frame({ children }: { children: ComponentChildren }): VNode {
  const { account } = useSession();
  const url = useLocation();
  const [isMenuOpen, setMenuOpen] = useState(false);
  const main = useRef<HTMLElement>(null);
  const lastPath = useRef(url.pathname);
  useEffect(() => {
    setMenuOpen(false);
    // As after a page load, the keyboard and the screen reader go on from the top of the new page.
    const isElsewhere = !main.current?.contains(document.activeElement);
    if (lastPath.current !== url.pathname && isElsewhere) main.current?.focus({ preventScroll: true });
    lastPath.current = url.pathname;
  }, [url]);

  return (
    <OverviewProvider>
      <div class="frame">
        <header class={classes('sidebar', isMenuOpen && 'open')}>
          <a class="button skip-link" href="#content">
            Skip to the content
          </a>
          <div class="sidebar-top">
            <Brand />
            <Button
              kind="quiet"
              icon={isMenuOpen ? 'close' : 'menu'}
              aria-expanded={isMenuOpen}
              onClick={() => setMenuOpen(!isMenuOpen)}
            >
              Menu
            </Button>
          </div>
          <Navigation />
          <div class="sidebar-foot">
            <span class="sidebar-account">{account?.name}</span>
            <ThemeButton />
            <ActionButton kind="quiet" small icon="leave" aria-label="Sign out" title="Sign out" action={signOut} />
          </div>
        </header>
        <div class="frame-body">
          <SandboxBanner />
          <main id="content" ref={main} tabIndex={-1}>
            {children}
          </main>
        </div>
      </div>
    </OverviewProvider>
  );
}

/** For the pages that come before the console proper. */
export function PlainFrame({ children }: { children: ComponentChildren }): VNode {
  return (
    <>
      <SandboxBanner />
      <main class="plain-frame">
        <Brand />
        {children}
      </main>
    </>
  );
}
