// certwright/safe-fetch: fetch for URLs that other people supply.
import { createSafeFetch } from '../net/safe-fetch.js';

export { CertwrightError, type ErrorCode } from '../core/errors.js';
export { createSafeFetch, isPublicAddress, type SafeFetch, type SafeFetchOptions } from '../net/safe-fetch.js';

const shared = createSafeFetch();

/** `fetch` with the default guard and limits. It has no `close`, since every importer shares it. */
export const safeFetch = (input: string | URL | Request, init?: RequestInit): Promise<Response> => shared(input, init);
