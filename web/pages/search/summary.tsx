// A search's results counted by CA and by name.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SummaryJson, Tally } from '../../../src/app/search-summary.js';
import { Button, Card, formatNumber, Loaded, plural, type Resource } from '../../ui/index.js';
import { pageUrl, type SearchTerms } from './terms.js';

const SHOWN_AT_FIRST = 6;
/** A certificate can hold names that no search accepts. */
const SEARCHABLE = /^(\*\.)?[\w-]+(\.[\w-]+)+$/;

export function Summary({ summary, terms }: { summary: Resource<SummaryJson>; terms: SearchTerms }): VNode {
  const { data } = summary;
  const basis =
    data && (data.truncated ? `the newest ${formatNumber(data.count)} only` : plural(data.count, 'certificate'));
  const link = (name: string): ComponentChildren =>
    SEARCHABLE.test(name) ? (
      <a href={pageUrl({ ...terms, q: name, subdomains: false, wildcards: false })}>{name}</a>
    ) : (
      name
    );
  return (
    <>
      <Card title="Issued by" lead={data && `${plural(data.cas.length, 'CA')} in ${basis}`}>
        <Loaded resource={summary}>{({ cas, count }) => <Tallies tallies={cas} whole={count} />}</Loaded>
      </Card>
      <Card title="Names found" lead={data && `${plural(data.name_count, 'name')} in ${basis}`}>
        <Loaded resource={summary}>
          {({ names, name_count }) => <Tallies tallies={names} label={link} total={name_count} />}
        </Loaded>
      </Card>
    </>
  );
}

interface TalliesProps {
  tallies: Tally[];
  /** Draws each count as a share of this. */
  whole?: number;
  /** How many there are, if not all were sent. */
  total?: number;
  label?(name: string): ComponentChildren;
}

function Tallies({ tallies, whole, total = tallies.length, label }: TalliesProps): VNode {
  const [isOpen, setOpen] = useState(false);
  const more = total > tallies.length ? `Show the commonest ${tallies.length}` : `Show all ${total}`;
  return (
    <>
      <ul class="tallies plain-list">
        {(isOpen ? tallies : tallies.slice(0, SHOWN_AT_FIRST)).map(({ name, count }) => (
          <li key={name}>
            <span>{label ? label(name) : name}</span>
            <span class="muted">{formatNumber(count)}</span>
            {whole && (
              <svg width="100%" height="3" aria-hidden="true">
                <rect width={`${Math.max(1, (100 * count) / whole)}%`} height="3" rx="1.5" />
              </svg>
            )}
          </li>
        ))}
      </ul>
      {tallies.length > SHOWN_AT_FIRST && (
        <Button small aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          {isOpen ? 'Show fewer' : more}
        </Button>
      )}
    </>
  );
}
