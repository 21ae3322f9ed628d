// OAuth. The browser's return completes nothing, so that nobody gains zones by getting their owner to follow a link.
// Only the page that opened the tab can read where it landed, and it hands that address in with its own session.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ProviderJson } from '../../../src/dns/integrations/integrations.js';
import { api, Button, ErrorNotice, Field, path, useAction } from '../../ui/index.js';

const LOOK_EVERY = 300;

/** Undefined while the tab is on another origin. */
function landingOf(tab: Window): string | undefined {
  try {
    return tab.location.pathname === '/v1/dns/oauth/callback' ? tab.location.href : undefined;
  } catch {
    return undefined;
  }
}

export function Consent({ provider: { name, title } }: { provider: ProviderJson }): VNode {
  const [begun, setBegun] = useState<{ url: string; tab: Window | null }>();
  const [landing, setLanding] = useState('');
  const begin = useAction(async () => {
    const { url } = await api.post<{ url: string }>(path`/v1/dns/providers/${name}/oauth`);
    const tab = open(url);
    // Or the provider's page could steer this one.
    if (tab) tab.opener = null;
    setLanding('');
    setBegun({ url, tab });
  });
  useEffect(() => {
    const tab = begun?.tab;
    if (!tab) return;
    const timer = setInterval(() => {
      const address = landingOf(tab);
      if (!address) return;
      clearInterval(timer);
      setLanding(address);
      tab.close();
    }, LOOK_EVERY);
    return () => clearInterval(timer);
  }, [begun]);

  const hint = landing
    ? 'That is all. Add the integration within 15 minutes.'
    : `${title} sends the new tab back to this server. If its address does not appear here by itself, paste it.`;
  return (
    <>
      <div class="row" aria-live="polite">
        <Button busy={begin.busy} onClick={() => begin.run()}>
          {begun ? 'Begin again' : `Open ${title}`}
        </Button>
        {begun && !begun.tab && (
          <a href={begun.url} target="_blank" rel="noreferrer">
            The browser held the tab back. Open it here.
          </a>
        )}
      </div>
      <ErrorNotice error={begin.error} />
      <Field label="Address after consent" hint={hint}>
        <input
          name="oauth_redirect"
          required
          autocomplete="off"
          spellcheck={false}
          value={landing}
          onInput={({ currentTarget }) => setLanding(currentTarget.value)}
        />
      </Field>
    </>
  );
}
