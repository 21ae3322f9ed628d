// Where a browser's request comes from, as far as its headers tell.
import { isIP } from 'node:net';
import type { FastifyRequest } from 'fastify';
import type { Settings } from '../app/settings.js';

/** No page on another origin can send it: that takes a CORS preflight, which this server never grants. */
export const CONSOLE_HEADER = 'certwright-console';

export const isFromConsole = ({ headers }: FastifyRequest): boolean => headers[CONSOLE_HEADER] !== undefined;
export const isRead = ({ method }: FastifyRequest): boolean => method === 'GET' || method === 'HEAD';

const isLoopback = (address = ''): boolean => /^(::1$|(::ffff:)?127\.)/.test(address);
const unbracketed = (hostname: string): string => hostname.replace(/^\[|\]$/g, '');

/** Whether a page on another origin caused the request. Browsers send `Sec-Fetch-Site` only to HTTPS and loopback. */
export function isForged(request: FastifyRequest, { publicUrl }: Settings): boolean {
  const { origin, 'sec-fetch-site': site } = request.headers;
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  return isFromOtherSite(request) && !(publicUrl && origin === new URL(publicUrl).origin);
}

/** Browsers let any page open a WebSocket to any server, and leave it to the server to look at `Origin`. */
export function isFromOtherSite({ headers, host, socket }: FastifyRequest): boolean {
  if (headers.origin === undefined) return false;
  if (!URL.canParse(headers.origin)) return true;
  const origin = new URL(headers.origin);
  const own = `${origin.protocol}//${host}`;
  if (!URL.canParse(own) || new URL(own).host !== origin.host) return true;
  // A site can point its own name at 127.0.0.1. A proxy brings a name there too, but with a header that no page can set.
  const isDirectLoopback = isLoopback(socket.localAddress) && !headers['x-forwarded-for'];
  return isDirectLoopback && origin.hostname !== 'localhost' && isIP(unbracketed(origin.hostname)) === 0;
}

const hasProxy = ({ publicUrl, trustProxy }: Settings): boolean =>
  trustProxy.length > 0 || (publicUrl !== undefined && !namesLoopback(publicUrl));

/** As far as the settings tell, only this machine reaches the server. */
export const isLocalInstall = (settings: Settings): boolean =>
  isLoopbackName(settings.listen.host) && !hasProxy(settings);

/** From this machine, through no proxy, and under a name that no other site can own. */
export function isFromThisMachine({ headers, socket }: FastifyRequest, settings: Settings): boolean {
  const isForwarded = Object.keys(headers).some((name) => /^(x-forwarded-.*|x-real-ip|forwarded|via)$/.test(name));
  return (
    !hasProxy(settings) && !isForwarded && isLoopback(socket.remoteAddress) && namesLoopback(`http://${headers.host}`)
  );
}

const isLoopbackName = (host: string): boolean => host === 'localhost' || (isIP(host) > 0 && isLoopback(host));
const namesLoopback = (url: string): boolean => URL.canParse(url) && isLoopbackName(unbracketed(new URL(url).hostname));
