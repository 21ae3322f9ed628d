// What a page is made of.
import type { ComponentChildren, VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { classes } from './format.js';
import { Icon } from './icon.js';

interface PageLayout {
  title: string;
  /** One sentence on what the page is for, or badges. */
  lead?: ComponentChildren;
  actions?: ComponentChildren;
  back?: { href: string; label: string };
  children?: ComponentChildren;
}

export function Page({ title, lead, actions, back, children }: PageLayout): VNode {
  useEffect(() => {
    document.title = `${title} · Certwright`;
  }, [title]);
  return (
    <div class="page">
      <header class="page-head">
        <div>
          {back && (
            <a class="page-back" href={back.href}>
              <Icon name="back" />
              {back.label}
            </a>
          )}
          <h1>{title}</h1>
          {lead && <div class="page-lead">{lead}</div>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </div>
  );
}

interface CardProps {
  title?: ComponentChildren;
  lead?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

/** A `Table` directly inside it reaches its edges. */
export function Card({ title, lead, actions, children }: CardProps): VNode {
  return (
    <section class="card">
      {(title || actions) && (
        <header class="card-head">
          <div>
            {title && <h2>{title}</h2>}
            {lead && <p class="muted">{lead}</p>}
          </div>
          {actions && <div class="row">{actions}</div>}
        </header>
      )}
      {children}
    </section>
  );
}

type Fact = [label: string, value: ComponentChildren];

/** Labelled values. One that is empty is left out. */
export function Facts({ items }: { items: Fact[] }): VNode {
  return (
    <dl class="facts">
      {items
        .filter(([, value]) => value || value === 0)
        .map(([label, value]) => (
          <div key={label}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

interface TabsProps {
  label: string;
  tabs: { href: string; label: ComponentChildren; current: boolean }[];
}

/** Links, so that the address holds the choice. */
export function Tabs({ label, tabs }: TabsProps): VNode {
  return (
    <nav class="tabs" aria-label={label}>
      {tabs.map((tab) => (
        <a key={tab.href} href={tab.href} aria-current={tab.current ? 'page' : undefined}>
          {tab.label}
        </a>
      ))}
    </nav>
  );
}

export type Tone = 'neutral' | 'good' | 'warn' | 'bad' | 'info';

export function Badge({
  tone = 'neutral',
  title,
  children,
}: {
  tone?: Tone;
  title?: string;
  children: ComponentChildren;
}): VNode {
  return (
    <span class={classes('badge', tone)} title={title}>
      {children}
    </span>
  );
}
