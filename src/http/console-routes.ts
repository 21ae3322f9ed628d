// Serves the console: one page at each of its paths, and the assets that the page names.
import { extname } from 'node:path';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { CertwrightError } from '../core/errors.js';
import { ConsoleFiles, encodingFor } from './console-files.js';
import { CONSOLE_PATHS } from './console-paths.js';
import type { Api } from './context.js';

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, no string can reach `innerHTML` or its like.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': POLICY,
  // Addresses hold the domains that were searched for. With `no-referrer`, a form would send `Origin: null`.
  'referrer-policy': 'same-origin',
};

const ASSET_TYPES: Record<string, string> = {
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

const files = new ConsoleFiles();

/** Whether a browser is going to a page, rather than a script or a browser calling the API. */
export const wantsConsole = ({ method, url, headers }: FastifyRequest): boolean =>
  method === 'GET' && (headers.accept ?? '').includes('text/html') && !/^\/(v1|api|assets)([/?]|$)/.test(url);

export async function sendConsole(reply: FastifyReply): Promise<FastifyReply> {
  const page = await files.page();
  if (!page) throw new CertwrightError('not_found', 'the console has not been built; run `npm run build`');
  return reply.headers(PAGE_HEADERS).send(page);
}

/** All but `/`, which the console shares with crt.sh's search and the stream. */
export function addConsoleRoutes(api: Api): void {
  const options = { config: { access: 'public' as const }, schema: { hide: true } };
  for (const path of CONSOLE_PATHS) if (path !== '/') api.get(path, options, (_request, reply) => sendConsole(reply));
  api.get('/assets/:name', options, async ({ params, headers }, reply) => {
    const { name } = params as { name: string };
    const encoding = encodingFor(headers['accept-encoding']);
    const bytes = await files.asset(name, encoding);
    if (!bytes) throw new CertwrightError('not_found', 'the console has no such asset');
    if (encoding !== 'identity') reply.header('content-encoding', encoding);
    return reply
      .header('content-type', ASSET_TYPES[extname(name)])
      .header('cache-control', 'public, max-age=31536000, immutable')
      .header('vary', 'accept-encoding')
      .send(bytes);
  });
}
