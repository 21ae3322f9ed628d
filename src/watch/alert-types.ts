/** What a watch can alert on. The first four are verdicts. */
export const WATCH_ALERT_TYPES = ['violation', 'unknown', 'authorized', 'ours', 'revoked', 'expiring'] as const;
export type WatchAlertType = (typeof WATCH_ALERT_TYPES)[number];

/** Those that call for a person to act. */
export const DEFAULT_ALERT_ON: readonly WatchAlertType[] = ['violation', 'unknown', 'revoked', 'expiring'];

/** With the monitor's own trouble, which goes to the operator. */
export const ALERT_TYPES = [
  ...WATCH_ALERT_TYPES,
  'log_lied',
  'log_unreachable',
  'log_behind',
  'source_failing',
] as const;
export type AlertType = (typeof ALERT_TYPES)[number];

export const needsAction = (type: AlertType): boolean => type !== 'authorized' && type !== 'ours';

/** The label of the one detail whose text, which is CCADB's, may have several lines. */
export const HOW_TO_REVOKE = 'To have it revoked';
