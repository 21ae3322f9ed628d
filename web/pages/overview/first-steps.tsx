// What the product is for, as three things to do. In the sandbox the first two take one click each.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { OverviewJson } from '../../../src/app/overview.js';
import {
  ActionButton,
  api,
  Button,
  Card,
  classes,
  Icon,
  readPreference,
  savePreference,
  toast,
  useResource,
  useSession,
} from '../../ui/index.js';

interface Step {
  title: string;
  text: string;
  isDone: boolean;
  /** Its button's words, and what the button does: go to a page, or act. */
  label: string;
  to: string | (() => Promise<unknown>);
  isBlocked?: boolean;
}

async function issueRogue(): Promise<void> {
  const [watch] = await api.get<{ domain: string; include_subdomains: boolean }[]>('/v1/watches');
  const name = watch?.include_subdomains === false ? watch.domain : `login.${watch?.domain ?? 'example.com'}`;
  await api.post('/v1/sandbox/issue', { names: [name], rogue: true });
  toast(`Elm has issued a certificate for ${name}. It will be found in a few seconds.`);
}

function stepsOf(
  { watches, alerts, channels, certificates }: OverviewJson,
  isSandbox: boolean,
  hasCaught: boolean,
): Step[] {
  const watch = {
    title: 'Watch a domain',
    text: 'Every certificate that is logged for it is found, and judged by who really issued it.',
    isDone: watches > 0,
  };
  const order = {
    title: 'Obtain your own',
    text: 'Order certificates here. They renew by themselves, and are known as yours when they are logged.',
    isDone: certificates.active > 0,
    label: 'Order a certificate',
    to: '/certificates/new',
  };
  if (!isSandbox) {
    const channel = {
      title: 'Choose where alerts go',
      text: 'Hear of a certificate that nobody asked for by e-mail, in Slack or through a webhook.',
      isDone: channels.total > 0,
    };
    return [
      { ...watch, label: 'Add domains', to: '/watches' },
      { ...channel, label: 'Add a channel', to: '/channels' },
      order,
    ];
  }
  const rogue = {
    title: 'Catch a rogue certificate',
    text: 'Have a CA that you never allowed issue for your domain, and see the alert arrive.',
    isDone: hasCaught || alerts.newest.some(({ type }) => type === 'violation'),
    isBlocked: watches === 0,
  };
  return [
    {
      ...watch,
      label: 'Watch example.com',
      to: () => api.post('/v1/watches', { domain: 'example.com', include_subdomains: true }),
    },
    { ...rogue, label: 'Issue a rogue certificate', to: issueRogue },
    order,
  ];
}

export function FirstSteps({ overview, isInUse }: { overview: OverviewJson; isInUse: boolean }): VNode | null {
  const { account, sandbox } = useSession();
  const preference = `first-steps-hidden-${sandbox ? 'sandbox' : account?.id}`;
  const [isHidden, setHidden] = useState(() => readPreference(preference) !== null);
  // The overview has only open alerts, and acknowledging one must not undo its step.
  const caught = useResource<unknown[]>(sandbox && !isHidden ? '/v1/alerts?type=violation' : null).data;
  const steps = stepsOf(overview, sandbox, Boolean(caught?.length));
  // The last step is a choice. An account that has nothing yet is always told how to begin.
  const isSetUp =
    overview.watches > 0 && (overview.channels.total > 0 || (sandbox && overview.certificates.active > 0));
  if (isInUse && (isHidden || isSetUp)) return null;

  function hide(): void {
    savePreference(preference, 'yes');
    setHidden(true);
  }
  const next = steps.find(({ isDone }) => !isDone);
  return (
    <Card
      title={isInUse ? 'First steps' : 'Know every certificate for your domains'}
      lead={
        !isInUse &&
        'Certwright reads the Certificate Transparency logs, and tells you of certificates that you did not ask for.'
      }
      actions={
        isInUse && (
          <Button kind="quiet" small onClick={hide}>
            Hide
          </Button>
        )
      }
    >
      <ol class="first-steps plain-list">
        {steps.map((step, index) => {
          const { title, text, isDone, label, to, isBlocked } = step;
          const kind = step === next ? 'primary' : undefined;
          return (
            <li key={title} class={classes(isDone && 'done')}>
              <h3>
                <span class="first-steps-number">{isDone ? <Icon name="check" /> : index + 1}</span>
                {title}
              </h3>
              <p class="muted">{text}</p>
              {isDone ? (
                <span class="first-steps-done">Done</span>
              ) : typeof to === 'string' ? (
                <Button kind={kind} href={to}>
                  {label}
                </Button>
              ) : (
                <ActionButton kind={kind} action={to} disabled={isBlocked}>
                  {label}
                </ActionButton>
              )}
            </li>
          );
        })}
      </ol>
    </Card>
  );
}
