import type { Queries } from '../db/database.js';
import { hasWatches } from '../watch/watch-store.js';
import { keepsAll, type Settings } from './settings.js';

export const HOW_TO_BEGIN =
  'nothing is watched, so nothing is downloaded. Begin with --watch yourdomain.com or `certwright watch add`, or try --sandbox. --all keeps the whole Web PKI.';

/** Without `queries`, the settings alone are asked. */
export async function hasWork(settings: Settings, queries?: Queries): Promise<boolean> {
  return keepsAll(settings) || settings.watch.length > 0 || (queries !== undefined && (await hasWatches(queries)));
}
