// Records as providers' APIs spell them, and which may share a name.
import { CertwrightError } from '../../core/errors.js';
import { RECORD_TYPES, type Zone, type ZoneRecord } from '../provider.js';

export const plainName = (name: string): string => name.toLowerCase().replace(/\.$/, '');

/** Without the zone: empty at its apex. */
export const relativeName = (name: string, zone: Zone): string => name.slice(0, -zone.name.length - 1);

/** As in a zone file (RFC 1035, section 5.1): a name with its final dot, or quoted strings of up to 255 characters. */
export function toZoneFile({ type, value }: ZoneRecord): string {
  if (type !== 'TXT') return `${value}.`;
  return (value.match(/.{1,255}/gs) ?? ['']).map((piece) => `"${piece.replace(/["\\]/g, '\\$&')}"`).join(' ');
}

const QUOTED = /"((?:[^"\\]|\\.)*)"\s*/gsy;

/**
 * Text that is not wholly quoted is taken as it stands, as some providers give it. Numeric escapes stay as they are:
 * providers differ on their base, and no value of ours has one.
 */
export function fromZoneFile(type: string, data: string): string {
  if (type !== 'TXT') return plainName(data);
  const pieces = [...data.matchAll(QUOTED)];
  if (pieces.reduce((length, [whole]) => length + whole.length, 0) !== data.length) return data;
  return pieces.map(([, text = '']) => text.replace(/\\(\D)/gs, '$1')).join('');
}

/** One value at a name, of any type. */
export interface Neighbour {
  type: string;
  value: string;
}

export const isSame = (found: Neighbour, record: ZoneRecord): boolean =>
  found.type === record.type && found.value === record.value;

export const asZoneRecords = (name: string, found: Neighbour[]): ZoneRecord[] =>
  RECORD_TYPES.flatMap((type) => found.filter((one) => one.type === type).map(({ value }) => ({ name, type, value })));

/** A CNAME stands alone (RFC 1034, section 3.6.2), and a delegation hides the rest, though providers may accept it. */
export function checkRoom(zone: Zone, record: ZoneRecord, found: Neighbour[]): void {
  const hides = (type: string): boolean => type === 'NS' && record.type !== 'NS' && record.name !== zone.name;
  const obstacle = found.find(
    (one) => !isSame(one, record) && (one.type === 'CNAME' || record.type === 'CNAME' || hides(one.type)),
  );
  if (obstacle) throw conflict(record, `its ${obstacle.type} record is in the way`);
}

export const conflict = ({ name, type }: ZoneRecord, reason: string): CertwrightError =>
  new CertwrightError('dns_record_conflict', `cannot publish ${type} at ${name}: ${reason}`);
