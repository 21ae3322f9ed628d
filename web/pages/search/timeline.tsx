// A bar for each lifetime, the latest to begin at the top.
import type { VNode } from 'preact';
import type { JudgedIssuanceJson } from '../../../src/app/catalog.js';
import { DAY, formatDate, plural } from '../../ui/index.js';
import { isExpired } from './badges.js';
import { sortedNames } from './results-table.js';

const HEIGHT = 150;
const MARGIN = 18;
/** One absurd date must not squeeze all the others into a line. Bars are cut off here. */
const REACH = { past: 15 * 365 * DAY, future: 3 * 365 * DAY };
const KINDS = { current: 'Unexpired', violation: 'Violation', revoked: 'Revoked', expired: 'Expired' };

function kindOf({ issuance, verdict }: JudgedIssuanceJson): keyof typeof KINDS {
  if (issuance.revoked) return 'revoked';
  if (isExpired(issuance)) return 'expired';
  return verdict === 'violation' ? 'violation' : 'current';
}

export function Timeline({ results, domain }: { results: readonly JudgedIssuanceJson[]; domain?: string }): VNode {
  const now = Date.now();
  const within = (time: string): number => Math.min(Math.max(Date.parse(time), now - REACH.past), now + REACH.future);
  const bars = results
    .map((result) => ({
      ...result.issuance,
      kind: kindOf(result),
      from: within(result.issuance.not_before),
      to: within(result.issuance.not_after),
    }))
    .sort((a, b) => b.from - a.from);
  const times = [now - DAY, now + DAY, ...bars.flatMap(({ from, to }) => [from, to])];
  const [start, end] = [Math.min(...times), Math.max(...times)];
  const share = (span: number): number => (100 * span) / (end - start);
  const today = share(now - start);
  const pitch = Math.min(16, HEIGHT / bars.length);
  const floor = MARGIN + pitch * bars.length + 4;
  const counts = Object.entries(KINDS)
    .map(([kind, word]) => ({ kind, word, count: bars.filter((bar) => bar.kind === kind).length }))
    .filter(({ count }) => count > 0);

  return (
    <figure class="timeline">
      <svg
        width="100%"
        height={floor + MARGIN}
        role="img"
        aria-label={`The lifetimes of ${plural(bars.length, 'certificate')}, from ${formatDate(start)} to ${formatDate(end)}`}
      >
        {bars.map((bar, i) => (
          <rect
            key={bar.id}
            class={bar.kind}
            x={`${share(bar.from - start)}%`}
            y={MARGIN + i * pitch}
            width={`${Math.max(0.5, share(bar.to - bar.from))}%`}
            height={pitch * 0.67}
            rx={pitch / 5}
          >
            <title>{`${sortedNames(bar, domain)[0] ?? 'No DNS name'}: ${formatDate(bar.not_before)} to ${formatDate(bar.not_after)}`}</title>
          </rect>
        ))}
        <line class="today" x1={`${today}%`} x2={`${today}%`} y1={MARGIN - 4} y2={floor} />
        <text x={`${today}%`} y="10" text-anchor={today < 8 ? 'start' : today > 92 ? 'end' : 'middle'}>
          Now
        </text>
        <line x1="0" x2="100%" y1={floor} y2={floor} />
        <text y={floor + 15}>{formatDate(start)}</text>
        <text x="100%" y={floor + 15} text-anchor="end">
          {formatDate(end)}
        </text>
      </svg>
      <figcaption class="row">
        {counts.map(({ kind, word, count }) => (
          <span key={kind} class={kind}>
            {word} {count}
          </span>
        ))}
      </figcaption>
    </figure>
  );
}
