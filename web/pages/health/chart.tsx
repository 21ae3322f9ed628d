// A bar for each step. Zero keeps a sliver, so that it differs from a time when nothing was running.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ActivityJson } from '../../../src/app/log-health.js';
import { classes, formatDateTime, formatDuration, SECOND } from '../../ui/index.js';

interface ChartProps {
  title: string;
  activity: ActivityJson;
  measure: 'rate' | 'lag';
  format(value: number): string;
}

const HEIGHT = 100;
const SLIVER = 1.5;
const compact = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 2 });

/** A round number that halves well. */
function ceilingOf(peak: number): number {
  const unit = 10 ** Math.floor(Math.log10(peak));
  return unit * ([1, 2, 3, 4, 6, 8].find((factor) => factor * unit >= peak) ?? 10);
}

export function Chart({ title, activity: { from, to, step_seconds, points }, measure, format }: ChartProps): VNode {
  const [pointedSlot, setPointedSlot] = useState<number>();
  const step = step_seconds * SECOND;
  const length = Date.parse(to) - Date.parse(from);
  const slots = length / step;
  const slotOf = (time: string): number =>
    Math.floor(Date.parse(time) / step) - Math.floor(Date.parse(from) / step) - 1;
  const peak = Math.max(0, ...points.map((point) => point[measure]));
  const ceiling = ceilingOf(Math.max(peak, measure === 'lag' ? 10 : 0.1));
  const pointed = points.find(({ time }) => slotOf(time) === pointedSlot);
  const last = points.at(-1);
  const summary = last ? `Latest ${format(last[measure])}, peak ${format(peak)}` : 'Nothing recorded yet';

  function point({ clientX, currentTarget }: { clientX: number; currentTarget: Element }): void {
    const { left, width } = currentTarget.getBoundingClientRect();
    setPointedSlot(Math.floor(((clientX - left) / width) * slots));
  }
  return (
    <figure class={`chart chart-${measure}`}>
      <figcaption>
        <strong>{title}</strong>
        <span class="hint">{pointed ? `${format(pointed[measure])} at ${formatDateTime(pointed.time)}` : summary}</span>
      </figcaption>
      <div class="chart-scale" aria-hidden="true">
        {[ceiling, ceiling / 2, 0].map((value) => (
          <span key={value}>{compact.format(value)}</span>
        ))}
      </div>
      <svg
        viewBox={`0 0 ${slots} ${HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title}. ${summary}`}
        onPointerMove={point}
        onPointerLeave={() => setPointedSlot(undefined)}
      >
        <path d={[0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${slots}`).join('')} />
        {points.map((each) => {
          const height = Math.max(SLIVER, (each[measure] / ceiling) * HEIGHT);
          const look = classes(each === pointed && 'pointed');
          return (
            <rect
              key={each.time}
              class={look}
              x={slotOf(each.time) + 0.12}
              y={HEIGHT - height}
              width={0.76}
              height={height}
            />
          );
        })}
      </svg>
      <div class="chart-times" aria-hidden="true">
        <span>{formatDuration(length)} ago</span>
        <span>now</span>
      </div>
    </figure>
  );
}
