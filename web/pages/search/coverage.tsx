// What an answer rests on, so that an empty one is not taken for "there are none".
import type { VNode } from 'preact';
import type { CoverageJson } from '../../../src/issuances/coverage.js';
import { ActionButton, api, formatDateTime, Notice, plural } from '../../ui/index.js';

interface CoverageProps {
  coverage: CoverageJson;
  /** Without one, the coverage is that of all domains. */
  domain?: string;
}

export function Coverage({ coverage, domain }: CoverageProps): VNode {
  const { status, since, from_start, logs, behind, history_through } = coverage;
  if (status === 'none') return domain ? <Unwatched domain={domain} /> : <OnlyWatched />;
  if (logs === 0 && history_through) {
    return (
      <Notice>
        No log is followed. The index rests on a history source, read up to {formatDateTime(history_through)}, and
        nothing proves that it left nothing out.
      </Notice>
    );
  }
  const extent = since
    ? `The index covers what was logged since ${formatDateTime(since)} in ${plural(logs, 'log')}. Certificates logged earlier may be missing.`
    : from_start
      ? `The index covers ${domain ?? 'every domain'} from the first entry of the ${plural(logs, 'log')} that it follows.`
      : 'No log has been read yet.';
  const hasGaps = from_start && status === 'partial' && behind === 0;
  return (
    <Notice tone={behind > 0 || !(since || from_start) ? 'warn' : 'neutral'}>
      {extent}
      {hasGaps && ' Some certificates may be missing: expired ones were discarded, or a log list has not loaded.'}
      {history_through && ` A history source was read up to ${formatDateTime(history_through)}.`}
      {behind > 0 && (
        <>
          {' '}
          <a href="/health">{plural(behind, 'log is', 'logs are')} behind</a>, so recent certificates may be missing.
        </>
      )}
    </Notice>
  );
}

function Unwatched({ domain }: { domain: string }): VNode {
  const watched = domain.replace(/^\*\./, '');
  const watch = (
    <ActionButton
      small
      icon="eye"
      action={() => api.post('/v1/watches', { domain: watched })}
      done={`Watching ${watched} and its subdomains.`}
    >
      Watch it
    </ActionButton>
  );
  return (
    <Notice tone="warn" title={`The index does not cover ${domain}`} action={watch}>
      It keeps certificates only for watched domains, so any number may exist that it lacks.
    </Notice>
  );
}

function OnlyWatched(): VNode {
  return <Notice>The index keeps certificates only for watched domains, so others may exist with this hash.</Notice>;
}
