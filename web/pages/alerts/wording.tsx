import type { VNode } from 'preact';
import type { AlertType } from '../../../src/watch/alert-types.js';
import type { AlertStatus } from '../../../src/watch/alerts.js';
import { Badge, type Tone } from '../../ui/index.js';

export const ALERT_KINDS: Record<AlertType, { label: string; tone: Tone }> = {
  violation: { label: 'Violation', tone: 'bad' },
  unknown: { label: 'Unknown', tone: 'warn' },
  authorized: { label: 'Authorized', tone: 'info' },
  ours: { label: 'Ours', tone: 'good' },
  revoked: { label: 'Revoked', tone: 'bad' },
  expiring: { label: 'Expiring', tone: 'warn' },
  log_lied: { label: 'Log lied', tone: 'bad' },
  log_unreachable: { label: 'Log unreachable', tone: 'warn' },
  log_behind: { label: 'Log behind', tone: 'warn' },
  source_failing: { label: 'Source failing', tone: 'warn' },
};

export const STATUS_WORDS: Record<AlertStatus, string> = {
  open: 'Open',
  acknowledged: 'Acknowledged',
  resolved: 'Resolved',
};

export function AlertKind({ type }: { type: AlertType }): VNode {
  return <Badge tone={ALERT_KINDS[type].tone}>{ALERT_KINDS[type].label}</Badge>;
}
