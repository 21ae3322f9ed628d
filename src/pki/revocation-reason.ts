// RFC 5280 section 5.3.1. The value 7 is not used.
const REASON_NAMES: Record<number, string> = {
  0: 'unspecified',
  1: 'key compromise',
  2: 'CA compromise',
  3: 'affiliation changed',
  4: 'superseded',
  5: 'cessation of operation',
  6: 'certificate hold',
  8: 'remove from CRL',
  9: 'privilege withdrawn',
  10: 'attribute authority compromise',
};

export const reasonName = (code: number): string => REASON_NAMES[code] ?? `invalid code ${code}`;
