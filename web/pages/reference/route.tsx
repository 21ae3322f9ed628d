import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { CodeBlock } from '../../ui/index.js';
import { curlLine } from './curl-line.js';
import { type FieldInfo, Fields, fieldsOf, Prose } from './fields.js';
import type { OpenApi, Payload, Route, Schema } from './openapi.js';

interface Props {
  document: OpenApi;
  route: Route;
}

const schemaOf = (payload?: Payload): Schema | undefined => Object.values(payload?.content ?? {})[0]?.schema;

const answerOf = ([status, response]: [string, Payload]): FieldInfo => ({
  name: status,
  schema: schemaOf(response) ?? { type: 'no body' },
  description: response.description === 'Default Response' ? '' : response.description,
});

function accessOf({ schemes }: Route): string {
  if (schemes.includes('none')) return schemes.length > 1 ? 'An API key is optional.' : 'Needs no API key.';
  if (!schemes.includes('bearer')) return "Needs the account's name and password. An API key is refused.";
  return schemes.includes('password') ? "Needs an API key, or the account's name and password." : 'Needs an API key.';
}

/** The address names the route that was opened last, so that it can be linked to. */
export function RouteEntry({ document, route }: Props): VNode {
  const anchor = `#${route.operationId}`;
  const [isOpen, setOpen] = useState(location.hash === anchor);
  const element = useRef<HTMLDetailsElement>(null);
  useEffect(() => {
    if (isOpen) element.current?.scrollIntoView();
  }, []);
  function toggled(open: boolean): void {
    setOpen(open);
    if (open) history.replaceState(null, '', anchor);
  }
  return (
    <details
      ref={element}
      class="reference-route"
      open={isOpen}
      onToggle={(event) => toggled(event.currentTarget.open)}
    >
      <summary>
        <span class="mono reference-method">{route.method}</span> <span class="mono reference-path">{route.path}</span>{' '}
        <span class="muted reference-summary">
          <Prose text={route.summary} />
        </span>
      </summary>
      {isOpen && <Details document={document} route={route} />}
    </details>
  );
}

function Details({ document, route }: Props): VNode {
  const { description, parameters = [], requestBody, responses = {} } = route;
  const body = schemaOf(requestBody);
  return (
    <div class="stack reference-details">
      <p>
        <Prose text={description} /> {accessOf(route)}
      </p>
      <CodeBlock text={curlLine(route, location.origin)} label="the curl line" />
      {parameters.length > 0 && <h3>Parameters</h3>}
      <Fields document={document} fields={parameters} />
      {requestBody && (
        <h3>
          Body <span class="muted">{Object.keys(requestBody.content ?? {}).join(' or ')}</span>
        </h3>
      )}
      {body?.description && (
        <p>
          <Prose text={body.description} />
        </p>
      )}
      <Fields document={document} fields={fieldsOf(document, body, true)} />
      <h3>Answers</h3>
      <Fields document={document} fields={Object.entries(responses).map(answerOf)} />
    </div>
  );
}
