import { CertwrightError } from '../../core/errors.js';

/** A field's `parse`, for text of a fixed form. */
export const matching =
  (pattern: RegExp, form: string) =>
  (text: string): string => {
    if (!pattern.test(text.trim())) throw new Error(`must be ${form}`);
    return text.trim();
  };

export const noSuchZone = (title: string, id: string): CertwrightError =>
  new CertwrightError('bad_parameter', `${title} shows no public zone with the id ${id}`, { field: 'zone_id' });

/** Of an id such as `/hostedzone/ID`. */
export const lastPart = (id: string): string => id.slice(id.lastIndexOf('/') + 1);
