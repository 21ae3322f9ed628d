import { CertwrightError } from './errors.js';
import { didYouMean } from './suggest.js';
import { quote } from './text.js';

/** A misspelt option would otherwise be ignored, along with the protection that it asks for. */
export function checkOptionNames(options: object, known: readonly string[], code: CertwrightError['code']): void {
  const field = Object.keys(options).find((name) => !known.includes(name));
  if (field === undefined) return;
  const advice = didYouMean(field, known) || `; the options are ${known.join(', ')}`;
  throw new CertwrightError(code, `there is no option ${quote(field)}${advice}`, { field });
}
