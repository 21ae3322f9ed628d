import type { FastifyReply, FastifyRequest } from 'fastify';
import { SESSION_LIFETIME } from '../accounts/sessions.js';
import { SECOND } from '../core/time.js';

/** `Origin` tells the scheme even behind a proxy that does not. */
const isHttps = ({ protocol, headers }: FastifyRequest): boolean =>
  protocol === 'https' || headers.origin?.startsWith('https:') === true;

/** Cookies know no ports, and two servers on one host must not sign each other out. `__Host-` keeps subdomains off. */
const cookieName = ({ port }: FastifyRequest, isSecure: boolean): string =>
  `${isSecure ? '__Host-' : ''}certwright-session${port ? `-${port}` : ''}`;

export function sessionSecretOf(request: FastifyRequest): string | undefined {
  const cookies = request.headers.cookie?.split(';').map((cookie) => cookie.trim()) ?? [];
  const named = (name: string): string | undefined =>
    cookies.find((cookie) => cookie.startsWith(`${name}=`))?.slice(name.length + 1);
  return named(cookieName(request, true)) ?? (isHttps(request) ? undefined : named(cookieName(request, false)));
}

/** With no secret, the browser forgets the cookie. */
export function setSessionCookie(reply: FastifyReply, secret = ''): void {
  const isSecure = isHttps(reply.request);
  const attributes = `Path=/; Max-Age=${secret ? SESSION_LIFETIME / SECOND : 0}; HttpOnly; SameSite=Strict`;
  reply.header(
    'set-cookie',
    `${cookieName(reply.request, isSecure)}=${secret}; ${attributes}${isSecure ? '; Secure' : ''}`,
  );
}
