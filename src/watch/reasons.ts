/** From the worst to the best. */
export const VERDICTS = ['violation', 'unknown', 'authorized', 'ours'] as const;
export type Verdict = (typeof VERDICTS)[number];

/** Each reason, with the verdict that it gives. Both are public API. */
export const REASONS = {
  tbs_declared: 'ours',
  key_declared: 'ours',
  ca_listed: 'authorized',
  caa_allows: 'authorized',
  ca_not_listed: 'violation',
  caa_forbids: 'violation',
  no_policy: 'unknown',
  lookup_failed: 'unknown',
  ca_unidentified: 'unknown',
  issuer_unproven: 'unknown',
} as const satisfies Record<string, Verdict>;
export type Reason = keyof typeof REASONS;
