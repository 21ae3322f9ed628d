import { type Element, malformed, Tag } from './der.js';

// What follows the hour. Old certificates leave out the minutes, the seconds or the zone, or give an offset.
const LENIENT_TAIL = /^(\d\d)?(\d\d)?(?:[.,]\d+)?(?:Z|([+-])(\d\d)(\d\d))?$/;

/** Reads a UTCTime or GeneralizedTime as milliseconds since the epoch. */
export function decodeTime(bytes: Buffer, element: Element): number {
  const short = element.tag === Tag.utcTime;
  if (!short && element.tag !== Tag.generalizedTime) malformed(`expected a time at byte ${element.start}`);
  const at = element.from + (short ? 2 : 4);
  if (element.from + 10 > element.to) malformed(`the time at byte ${element.start} is too short`);

  let year = twoDigits(bytes, at - 2);
  if (short) year += year < 50 ? 2000 : 1900;
  else year += twoDigits(bytes, element.from) * 100;
  const month = twoDigits(bytes, at);
  const day = twoDigits(bytes, at + 2);
  const hour = twoDigits(bytes, at + 4);
  let minute: number;
  let second: number;
  let offsetMinutes = 0;
  if (element.to === at + 11 && bytes[at + 10] === 0x5a) {
    minute = twoDigits(bytes, at + 6);
    second = twoDigits(bytes, at + 8);
  } else {
    const tail = LENIENT_TAIL.exec(bytes.toString('latin1', at + 6, element.to));
    minute = tail ? Number(tail[1] ?? 0) : Number.NaN;
    second = Number(tail?.[2] ?? 0);
    if (tail?.[3]) offsetMinutes = (Number(tail[4]) * 60 + Number(tail[5])) * (tail[3] === '-' ? -1 : 1);
  }

  // Date.UTC reads years below 100 as 19xx. The calendar repeats every 400 years, so shift by one cycle.
  const midnight = Date.UTC(year + 400, month - 1, day) - 146_097 * 86_400_000;
  const dayExists = day >= 1 && (day <= 28 || new Date(midnight).getUTCDate() === day);
  if (!(year >= 0 && month >= 1 && month <= 12 && dayExists && hour < 24 && minute < 60 && second <= 60)) {
    malformed(`the time at byte ${element.start} is not a valid date`);
  }
  return midnight + ((hour * 60 + minute - offsetMinutes) * 60 + second) * 1000;
}

function twoDigits(bytes: Buffer, at: number): number {
  const tens = (bytes[at] as number) - 0x30;
  const ones = (bytes[at + 1] as number) - 0x30;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : Number.NaN;
}
