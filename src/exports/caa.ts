// certwright/caa: finds the CAA records that govern a name, and decides whether a CA may issue.
export { CertwrightError, type ErrorCode } from '../core/errors.js';
export { DnsClient, type DnsClientOptions } from '../net/dns-client.js';
export {
  type CaaDecision,
  type CaaQuestion,
  type CaaRecord,
  type CaaValue,
  evaluateCaa,
  parseCaaValue,
} from '../pki/caa.js';
export { type CaaSet, lookUpCaa } from '../watch/caa-lookup.js';
