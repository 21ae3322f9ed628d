// What needs a person now, each with a link to where it is dealt with.
import type { VNode } from 'preact';
import type { LogHealthJson } from '../../../src/app/log-health.js';
import type { OverviewJson } from '../../../src/app/overview.js';
import type { ConcernJson } from '../../../src/certs/attention.js';
import { Card, formatNumber, formatRelative, Icon, path, plural, sentence, Time, type Tone } from '../../ui/index.js';
import { ALERT_KINDS } from '../alerts/wording.js';

interface Item {
  tone: Tone;
  href: string;
  text: string;
  detail?: string | null;
  time?: string | null;
}

interface Group {
  title: string;
  href: string;
  items: Item[];
  /** With those that are not listed. */
  total: number;
}

const SHOWN = 5;

function certificateItem({ cn, concern, not_after, auto_renew, problem }: ConcernJson): Item {
  const hasLapsed = Date.parse(not_after ?? '') < Date.now();
  const expiry = not_after && `${hasLapsed ? 'expired' : 'expires'} ${formatRelative(not_after)}`;
  const texts = {
    renewal_failing: `The renewal of ${cn} is failing, and it ${expiry}`,
    revoked: `${cn} was revoked by its CA`,
    expired: `${cn} ${expiry}`,
    expiring: `${cn} ${expiry}`,
    order_waiting: `${cn} has an order that is held up`,
  };
  return {
    tone: concern === 'expiring' || concern === 'order_waiting' ? 'warn' : 'bad',
    href: path`/certificates/${cn}`,
    text: texts[concern],
    detail: problem ?? (auto_renew ? null : 'Automatic renewal is off.'),
  };
}

function logItem({ description, error, read_through, lag }: LogHealthJson): Item {
  const state = error ? 'is failing' : read_through ? 'is behind' : 'has not been read to its end yet';
  const detail = error ? error.message : lag ? `${plural(lag, 'entry', 'entries')} to go` : null;
  return { tone: 'warn', href: '/health', text: `${description} ${state}`, detail, time: error?.time };
}

export function attentionGroups({ alerts, certificates, channels, logs, failing_sources }: OverviewJson): Group[] {
  const sources = failing_sources.map(
    ({ summary, cause, since }): Item => ({ tone: 'warn', href: '/health', text: summary, detail: cause, time: since }),
  );
  if (logs.lists_missing && sources.length === 0) {
    sources.push({ tone: 'warn', href: '/health', text: 'A log list has never loaded, so its logs are not read' });
  }
  const reading = [...sources, ...logs.troubled.map(logItem)];
  const groups: Group[] = [
    {
      title: 'Open alerts',
      href: '/alerts',
      total: alerts.open,
      items: alerts.newest.map(({ id, type, summary, updated_at }) => ({
        tone: ALERT_KINDS[type].tone,
        href: `/alerts/${id}`,
        text: summary,
        time: updated_at,
      })),
    },
    {
      title: 'Your certificates',
      href: '/certificates',
      total: certificates.concerning,
      items: certificates.concerns.map(certificateItem),
    },
    {
      title: 'Channels',
      href: '/channels',
      total: channels.failing.length,
      items: channels.failing.map(({ target, error }) => ({
        tone: 'warn',
        href: '/channels',
        text: `Messages are not reaching ${target}`,
        detail: error,
      })),
    },
    { title: 'Logs and sources', href: '/health', total: reading.length, items: reading },
  ];
  return groups.filter(({ total }) => total > 0);
}

export function Attention({ groups }: { groups: Group[] }): VNode {
  const count = groups.reduce((sum, { total }) => sum + total, 0);
  return (
    <Card title={`${plural(count, 'thing needs', 'things need')} attention`}>
      {groups.map(({ title, href, items, total }) => (
        <div key={title} class="attention">
          <h3>{title}</h3>
          <ul class="plain-list">
            {items.slice(0, SHOWN).map((item, index) => (
              <li key={index} class={item.tone}>
                <Icon name={item.tone === 'bad' ? 'error' : 'warning'} />
                <div>
                  <a href={item.href}>{item.text}</a>
                  {item.detail && <span class="hint">{sentence(item.detail)}</span>}
                </div>
                {item.time && <Time value={item.time} />}
              </li>
            ))}
            {total > SHOWN && (
              <li class="attention-more">
                <a href={href}>and {formatNumber(total - SHOWN)} more</a>
              </li>
            )}
          </ul>
        </div>
      ))}
    </Card>
  );
}
