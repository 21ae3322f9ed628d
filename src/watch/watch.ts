// A watch, and the checks on what a user gives for one.
import type { Selectable } from 'kysely';
import { CertwrightError } from '../core/errors.js';
import { didYouMean } from '../core/suggest.js';
import { quote } from '../core/text.js';
import { formatTime } from '../core/time.js';
import type { Tables } from '../db/database.js';
import { searchableDomain } from '../issuances/searchable-domain.js';
import { DEFAULT_ALERT_ON, WATCH_ALERT_TYPES, type WatchAlertType } from './alert-types.js';

const MAX_ALLOWED_CAS = 50;

export interface WatchPolicy {
  /** CA names, CAA domains or issuer key hashes. With null, the domain's CAA records decide. */
  allowedCas: string[] | null;
  /** With null, the default types. */
  alertOn: WatchAlertType[] | null;
}

export interface WatchTarget {
  domain: string;
  includeSubdomains: boolean;
}

/** A policy that is left out stays as it is, or takes its default. */
export type WatchRequest = WatchTarget & Partial<WatchPolicy>;

export interface Watch extends WatchTarget, WatchPolicy {
  id: number;
  account: number;
  createdAt: number;
  afterIssuance: number;
}

export function watchOf(row: Selectable<Tables['watches']>): Watch {
  return {
    id: row.id,
    account: row.account,
    domain: row.domain,
    includeSubdomains: row.subdomains === 1,
    allowedCas: JSON.parse(row.allowed_cas ?? 'null'),
    alertOn: JSON.parse(row.alert_on ?? 'null'),
    createdAt: row.created_at,
    afterIssuance: row.after_issuance,
  };
}

export const alertsOn = (watch: Watch, type: WatchAlertType): boolean =>
  (watch.alertOn ?? DEFAULT_ALERT_ON).includes(type);

export interface WatchJson {
  id: string;
  domain: string;
  include_subdomains: boolean;
  allowed_cas: string[] | null;
  alert_on: readonly string[];
  created_at: string;
}

export function watchJson(watch: Watch): WatchJson {
  return {
    id: String(watch.id),
    domain: watch.domain,
    include_subdomains: watch.includeSubdomains,
    allowed_cas: watch.allowedCas,
    alert_on: watch.alertOn ?? DEFAULT_ALERT_ON,
    created_at: formatTime(watch.createdAt),
  };
}

/** Reads a domain or a URL. A leading `.` or `*.` asks for the subdomains; without one, `includeSubdomains` decides. */
export function watchTarget(typed: string, includeSubdomains: boolean, field?: string): WatchTarget {
  const text = typed.trim();
  const scheme = /^[a-z][a-z\d+.-]{0,20}:\/\//i.exec(text)?.[0] ?? '';
  const [authority = ''] = text.slice(scheme.length).split(/[/?#]/, 1);
  const host = authority.slice(scheme ? authority.lastIndexOf('@') + 1 : 0).replace(/:\d{1,5}$/, '') || text;
  const bare = host.replace(/^\*?\.(?=.)/, '');
  if (bare === '.' || bare === '*') {
    throw new CertwrightError(
      'bad_domain',
      `${quote(typed)} would alert on every certificate; --all indexes them all`,
      { field },
    );
  }
  return { domain: searchableDomain(bare, field), includeSubdomains: includeSubdomains || bare !== host };
}

/** Undefined leaves a part as it is, and null gives it its default. */
export function checkPolicy(
  allowedCas?: readonly string[] | null,
  alertOn?: readonly string[] | null,
): Partial<WatchPolicy> {
  return {
    ...(allowedCas !== undefined && { allowedCas: allowedCas && checkAllowedCas(allowedCas) }),
    ...(alertOn !== undefined && { alertOn: alertOn && checkAlertTypes(alertOn) }),
  };
}

/** An empty list is kept: it allows no CA at all. */
export function checkAllowedCas(cas: readonly string[]): string[] {
  const cleaned = [...new Set(cas.map((ca) => ca.trim()))];
  const bad = cleaned.find((ca) => !/^[^\p{Cc}\p{Cs}]{1,200}$/u.test(ca));
  if (bad === undefined && cleaned.length <= MAX_ALLOWED_CAS) return cleaned;
  const message =
    bad === undefined
      ? `a watch can allow at most ${MAX_ALLOWED_CAS} CAs`
      : `${quote(bad)} is not a CA's name, CAA domain or key hash`;
  throw new CertwrightError('bad_parameter', message, { field: 'allowed_cas' });
}

function checkAlertTypes(types: readonly string[]): WatchAlertType[] {
  const bad = types.find((type) => !WATCH_ALERT_TYPES.includes(type as WatchAlertType));
  if (bad === undefined) return WATCH_ALERT_TYPES.filter((type) => types.includes(type));
  const hint = didYouMean(bad, WATCH_ALERT_TYPES) || `; the types are ${WATCH_ALERT_TYPES.join(', ')}`;
  throw new CertwrightError('bad_parameter', `${quote(bad)} is not something to alert on${hint}`, {
    field: 'alert_on',
  });
}
