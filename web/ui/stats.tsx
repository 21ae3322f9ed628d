import type { ComponentChildren, VNode } from 'preact';
import { classes } from './format.js';

export interface Stat {
  label: string;
  value: ComponentChildren;
  note?: ComponentChildren;
  /** Colours the note. */
  tone?: 'warn' | 'bad' | false;
  href?: string;
}

/** A page's few headline figures. */
export function Stats({ items }: { items: Stat[] }): VNode {
  return (
    <div class="stats">
      {items.map(({ label, value, note, tone, href }) => {
        const content = (
          <>
            <span class="stat-label">{label}</span>
            <span class="stat-value">{value}</span>
            <span class={classes('hint', tone && `text-${tone}`)}>{note}</span>
          </>
        );
        return href ? (
          <a key={label} class="stat" href={href}>
            {content}
          </a>
        ) : (
          <div key={label} class="stat">
            {content}
          </div>
        );
      })}
    </div>
  );
}
