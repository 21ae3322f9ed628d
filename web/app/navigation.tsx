import type { VNode } from 'preact';
import { Badge, formatNumber, Icon, type IconName, useLocation } from '../ui/index.js';
import { useOverview } from './overview-context.js';

type Place = [href: string, label: string, icon: IconName];

const GROUPS: { title?: string; places: Place[] }[] = [
  {
    places: [
      ['/', 'Overview', 'overview'],
      ['/search', 'Search', 'search'],
    ],
  },
  {
    title: 'Monitor',
    places: [
      ['/alerts', 'Alerts', 'bell'],
      ['/watches', 'Watches', 'eye'],
      ['/channels', 'Channels', 'send'],
      ['/caa', 'CAA helper', 'shield'],
    ],
  },
  {
    title: 'Obtain',
    places: [
      ['/certificates', 'Your certificates', 'certificate'],
      ['/dns', 'DNS integrations', 'globe'],
    ],
  },
  {
    title: 'Server',
    places: [
      ['/health', 'Health', 'pulse'],
      ['/account', 'Account', 'user'],
      ['/reference', 'API reference', 'code'],
    ],
  },
];

export function Navigation(): VNode {
  const section = `/${useLocation().pathname.split('/')[1]}`.replace('/issuances', '/search');
  const open = useOverview().data?.alerts.open ?? 0;
  return (
    <nav class="navigation" aria-label="Main">
      {GROUPS.map(({ title, places }) => (
        <div key={title}>
          {title && <div class="navigation-title">{title}</div>}
          {places.map(([href, label, icon]) => (
            <a key={href} href={href} aria-current={href === section ? 'page' : undefined}>
              <Icon name={icon} />
              {label}
              {href === '/alerts' && open > 0 && (
                <Badge tone="bad">
                  {formatNumber(open)}
                  <span class="visually-hidden"> open</span>
                </Badge>
              )}
            </a>
          ))}
        </div>
      ))}
    </nav>
  );
}
