// Tells a host from a file name, so that a mistyped file is never looked up on the network.
import { isIP, isIPv6 } from 'node:net';
import { parse } from 'tldts';
import { type Endpoint, endpointOf } from '../net/endpoint.js';

const HOST_AND_PORT = /^(\[[\da-f:.]+\]|[\p{L}\p{N}\p{M}_-]+(?:\.[\p{L}\p{N}\p{M}_-]+)*\.?)(?::(\d+))?$/iu;
/** Not delegated, but reserved or usual for private networks. */
const PRIVATE_ENDING = /(^|\.)localhost$|\.(test|example|internal|local|lan|home|corp)$/;
/** Delegated, but more likely a file's. */
const FILE_ENDING = /\.(zip|pub|md|sh|py|java|new|save)$/;

/** The server that an argument names, if it plainly names one. */
export function serverNamedBy(text: string): Endpoint | undefined {
  if (/^https:\/\//i.test(text)) return endpointAt(text);
  if (isIPv6(text)) return endpointAt(`https://[${text}]`);
  const [, host, port] = HOST_AND_PORT.exec(text) ?? [];
  const server = host === undefined ? undefined : endpointAt(`https://${text}`);
  if (!host || !server) return undefined;
  // A URL parser also takes `1234` and `1.2` for addresses.
  if (isIP(server.host)) return isIP(host) || host.startsWith('[') ? server : undefined;
  const name = server.host.replace(/\.$/, '');
  const isDelegated = name.includes('.') && parse(name).isIcann === true && !FILE_ENDING.test(name);
  return port !== undefined || isDelegated || PRIVATE_ENDING.test(name) ? server : undefined;
}

function endpointAt(url: string): Endpoint | undefined {
  const endpoint = URL.canParse(url) ? endpointOf(new URL(url)) : undefined;
  return endpoint?.port ? endpoint : undefined;
}
