// Loads a page's code and shows it, or says why it cannot.
import type { ComponentType, VNode } from 'preact';
import { useEffect, useErrorBoundary, useState } from 'preact/hooks';
import type { ConsolePath } from '../../src/http/console-paths.js';
import { Button, Card, Empty, Loading, Page, type PageProps } from '../ui/index.js';
import { ROUTES } from './routes.js';

const loaded = new Map<ConsolePath, ComponentType<PageProps>>();

export function Outlet({ path, ...props }: PageProps & { path: ConsolePath | undefined }): VNode {
  const [status, setStatus] = useState<'loading' | 'loaded' | 'failed'>('loading');
  const [crash] = useErrorBoundary((error) => console.error(error));
  useEffect(() => {
    if (!path || loaded.has(path)) return;
    ROUTES[path]().then(
      (page) => {
        loaded.set(path, page.default);
        setStatus('loaded');
      },
      () => setStatus('failed'),
    );
  }, [path]);

  if (!path) return <NotFound />;
  if (crash) return <Broken reason={`This is a fault in the console: ${crash}`} />;
  if (status === 'failed') return <Broken reason="The server cannot be reached, or has been upgraded meanwhile." />;
  const Content = loaded.get(path);
  return Content ? <Content {...props} /> : <Loading />;
}

function NotFound(): VNode {
  return (
    <Page title="Not found">
      <Card>
        <Empty
          icon="search"
          title="There is no page at this address"
          action={<Button href="/">Go to the overview</Button>}
        />
      </Card>
    </Page>
  );
}

function Broken({ reason }: { reason: string }): VNode {
  return (
    <Page title="Something went wrong">
      <Card>
        <Empty
          icon="warning"
          title="This page could not be shown"
          action={<Button onClick={() => location.reload()}>Reload</Button>}
        >
          {reason}
        </Empty>
      </Card>
    </Page>
  );
}
