// The API as this server describes it in /openapi.json.
import type { VNode } from 'preact';
import {
  Button,
  Card,
  Empty,
  Field,
  Loaded,
  navigate,
  Page,
  type PageProps,
  useResource,
  withQuery,
} from '../../ui/index.js';
import { Prose } from './fields.js';
import { type OpenApi, type Route, routesOf } from './openapi.js';
import { RouteEntry } from './route.js';

export default function ReferencePage({ query }: PageProps): VNode {
  const description = useResource<OpenApi>('/openapi.json');
  const filter = query.get('q') ?? '';
  const lead = (
    <>
      The console uses these routes and no others. The curl lines expect an <a href="/account/keys">API key</a> in{' '}
      <code>CERTWRIGHT_API_KEY</code>; replace what is in capitals.
    </>
  );
  const download = (
    <Button icon="download" href="/openapi.json" download="certwright-openapi.json">
      OpenAPI document
    </Button>
  );
  return (
    <Page title="API reference" lead={lead} actions={download}>
      <Field label="Find a route">
        <input
          type="search"
          value={filter}
          placeholder="watch, revoke, POST /v1…"
          onInput={(event) => navigate(withQuery('/reference', { q: event.currentTarget.value }), { replace: true })}
        />
      </Field>
      <Loaded resource={description}>{(document) => <Groups document={document} filter={filter} />}</Loaded>
    </Page>
  );
}

function matches({ method, path, summary, tags = [] }: Route, filter: string): boolean {
  const text = [method, path, summary, ...tags].join(' ').toLowerCase();
  return filter
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.includes(word));
}

function Groups({ document, filter }: { document: OpenApi; filter: string }): VNode {
  const found = routesOf(document).filter((route) => matches(route, filter));
  if (found.length === 0) {
    return (
      <Card>
        <Empty icon="search" title="No route matches" action={<Button href="/reference">Show all</Button>} />
      </Card>
    );
  }
  const groups = document.tags
    .map((tag) => ({ ...tag, routes: found.filter((route) => route.tags?.includes(tag.name)) }))
    .filter(({ routes }) => routes.length > 0);
  return (
    <>
      {groups.map(({ name, description, routes }) => (
        <Card key={name} title={name} lead={<Prose text={description} />}>
          <div>
            {routes.map((route) => (
              <RouteEntry key={`${route.method} ${route.path}`} document={document} route={route} />
            ))}
          </div>
        </Card>
      ))}
    </>
  );
}
