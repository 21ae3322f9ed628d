// An issuance's status and verdict, each in a word.
import type { VNode } from 'preact';
import type { IssuanceJson } from '../../../src/issuances/issuance-json.js';
import type { Verdict } from '../../../src/watch/reasons.js';
import { Badge, type Tone } from '../../ui/index.js';

export const VERDICT_LOOKS: Record<Verdict, { word: string; tone: Tone }> = {
  violation: { word: 'Violation', tone: 'bad' },
  unknown: { word: 'Unknown', tone: 'warn' },
  authorized: { word: 'Authorized', tone: 'info' },
  ours: { word: 'Ours', tone: 'good' },
};

export const NOT_JUDGED = 'None of your watches covers it, or its verdict is still to come.';

export function VerdictBadge({
  verdict,
  explanation,
}: {
  verdict: Verdict | null;
  explanation?: string | null;
}): VNode {
  if (!verdict) {
    return (
      <span class="muted nowrap" title={NOT_JUDGED}>
        Not judged
      </span>
    );
  }
  const { word, tone } = VERDICT_LOOKS[verdict];
  return (
    <Badge tone={tone} title={explanation ?? undefined}>
      {word}
    </Badge>
  );
}

export const isExpired = ({ not_after }: IssuanceJson): boolean => Date.parse(not_after) < Date.now();

/** Unknown is never shown as good. */
export function StatusBadge({ issuance }: { issuance: IssuanceJson }): VNode {
  if (issuance.revoked) return <Badge tone="bad">Revoked</Badge>;
  if (isExpired(issuance)) return <Badge>Expired</Badge>;
  if (issuance.revoked === false) return <span class="nowrap">Not revoked</span>;
  return <Badge title="No fresh, verified CRL covers it.">Revocation unknown</Badge>;
}
