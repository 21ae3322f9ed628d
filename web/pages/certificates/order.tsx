import type { VNode } from 'preact';
import type { OrderJson } from '../../../src/certs/shapes.js';
import type { OrderStep } from '../../../src/certs/tables.js';
import { ActionButton, api, Card, Icon, Notice, plural, sentence, useSession } from '../../ui/index.js';
import { certUrl, UnixTime } from './cert-facts.js';

const STEPS: Record<OrderStep, string> = {
  approval: 'Approve the names',
  placing: 'Order from the CA',
  validation: 'The CA checks',
  finalizing: 'The CA signs',
};

/** What a name lacks is told beside its record, and so is only counted here. */
function waitingFor({ problem, approvals }: OrderJson): string {
  const held = approvals.filter((name) => name.problem && problem?.includes(name.problem));
  const others = (problem ?? '').split('\n').filter((line) => !held.some((name) => name.problem?.includes(line)));
  const count = held.length > 0 ? [`${plural(held.length, 'name is', 'names are')} not approved yet: see below`] : [];
  return [...count, ...others].map(sentence).join('\n');
}

export function Order({ cn, order }: { cn: string; order: OrderJson }): VNode {
  const { sandbox } = useSession();
  const reached = Object.keys(STEPS).indexOf(order.step);
  const awaitsSandbox =
    sandbox &&
    order.step === 'approval' &&
    order.approvals.some(({ status, problem }) => status === 'pending' && problem);
  const hasMail = order.approvals.some(
    ({ approval_method, status }) => approval_method === 'email' && status === 'pending',
  );
  const retry = order.problem && !awaitsSandbox && (
    <ActionButton small icon="refresh" done="Trying again." action={() => api.post(`${certUrl(cn)}/redo_approval`)}>
      {hasMail ? 'Send the link again' : 'Check now'}
    </ActionButton>
  );
  const approve = (
    <ActionButton kind="primary" action={() => api.post('/v1/sandbox/approve', { name: cn })}>
      Approve in the sandbox
    </ActionButton>
  );
  return (
    <Card title="Order in progress" actions={retry}>
      <ol class="order-steps" aria-label="Steps">
        {Object.entries(STEPS).map(([step, words], at) => (
          <li key={step} aria-current={at === reached ? 'step' : undefined} class={at < reached ? 'done' : ''}>
            {at < reached && <Icon name="check" />} {words}
          </li>
        ))}
      </ol>
      <div aria-live="polite">
        {awaitsSandbox ? (
          <Notice tone="info" title="Waiting for approval">
            In the sandbox, a button stands in for the record, the proxy or the link.
          </Notice>
        ) : (
          order.problem && (
            <Notice tone="warn" title="Waiting">
              <span class="lines breaks">{waitingFor(order)}</span>
            </Notice>
          )
        )}
      </div>
      {awaitsSandbox && approve}
      <p class="muted">
        You can leave this page: the order goes on by itself. If it is still stuck{' '}
        <UnixTime value={order.gives_up_at} />, it is given up.
      </p>
    </Card>
  );
}
