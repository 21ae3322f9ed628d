import type { VNode } from 'preact';
import type { AlertType } from '../../../src/watch/alert-types.js';
import type { AlertStatus } from '../../../src/watch/alerts.js';
import { Badge, type Tone } from '../../ui/index.js';

export const ALERT_KINDS: Record<AlertType, { label: string; meaning: string; tone: Tone }> = {
  violation: { label: 'Violation', meaning: 'A certificate from a CA that is not allowed', tone: 'bad' },
  unknown: { label: 'Unknown', meaning: 'A certificate that cannot be judged', tone: 'warn' },
  authorized: { label: 'Authorized', meaning: 'Each certificate from an allowed CA', tone: 'good' },
  ours: { label: 'Ours', meaning: 'Each certificate that is marked as ours', tone: 'good' },
  revoked: { label: 'Revoked', meaning: 'A revocation', tone: 'bad' },
  expiring: { label: 'Expiring', meaning: 'A certificate near expiry that has no successor', tone: 'warn' },
  log_lied: { label: 'Log lied', meaning: 'A log that lied', tone: 'bad' },
  log_unreachable: { label: 'Log unreachable', meaning: 'A log that cannot be reached', tone: 'warn' },
  log_behind: { label: 'Log behind', meaning: 'A log that is not kept up with', tone: 'warn' },
  source_failing: { label: 'Source failing', meaning: 'A list or source that cannot be read', tone: 'warn' },
};

export const STATUS_WORDS: Record<AlertStatus, string> = {
  open: 'Open',
  acknowledged: 'Acknowledged',
  resolved: 'Resolved',
};

export function AlertKind({ type }: { type: AlertType }): VNode {
  return <Badge tone={ALERT_KINDS[type].tone}>{ALERT_KINDS[type].label}</Badge>;
}
