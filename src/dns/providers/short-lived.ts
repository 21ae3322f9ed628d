import { RecentMap } from '../../core/recent.js';
import { type Clock, MINUTE } from '../../core/time.js';

/** How long the AWS sessions and Google tokens of accounts last. AWS allows no less. */
export const SESSION_SECONDS = 900;
const MARGIN = 2 * MINUTE;

/** Keeps credentials in memory until shortly before they expire. A fetch is not shared, as its caller may be stopped. */
export class ShortLived<Credential> {
  private readonly kept = new RecentMap<string, { credential: Credential; expires: number }>(1000);

  async get(key: string, clock: Clock, obtain: () => Promise<[Credential, seconds: number]>): Promise<Credential> {
    const now = clock();
    const known = this.kept.get(key);
    if (known && now < known.expires - MARGIN) return known.credential;
    const [credential, seconds] = await obtain();
    this.kept.set(key, { credential, expires: now + seconds * 1000 });
    return credential;
  }

  forget(key: string): void {
    const known = this.kept.get(key);
    if (known) known.expires = 0;
  }
}
