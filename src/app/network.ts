import { HttpClient, type NetworkOptions } from '../net/http-client.js';
import type { Settings } from './settings.js';
import { VERSION } from './version.js';

/** Which addresses may be contacted, by any protocol. */
export function reach({ sandbox, allowNet, resolver }: Settings): NetworkOptions {
  return { allowNet: sandbox ? ['127.0.0.0/8', '::1'] : allowNet, resolver, loopbackOnly: sandbox };
}

export function networkOptions(settings: Settings): NetworkOptions {
  const { contact } = settings;
  return {
    ...reach(settings),
    userAgent: `Certwright/${VERSION}${contact ? ` (${contact})` : ''}`,
    proxyEnv: process.env,
    sourceAddresses: settings.sourceAddress,
    maxBytesPerSecond: settings.maxBandwidth,
  };
}

export const createHttpClient = (settings: Settings): HttpClient => new HttpClient(networkOptions(settings));
