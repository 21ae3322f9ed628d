import { HttpClient } from '../net/http-client.js';
import type { Settings } from './settings.js';
import { VERSION } from './version.js';

export function createHttpClient(settings: Settings): HttpClient {
  const { contact, sandbox } = settings;
  return new HttpClient({
    userAgent: `Certwright/${VERSION}${contact ? ` (${contact})` : ''}`,
    allowNet: sandbox ? ['127.0.0.0/8', '::1'] : settings.allowNet,
    resolver: settings.resolver,
    proxyEnv: process.env,
    sourceAddresses: settings.sourceAddress,
    maxBytesPerSecond: settings.maxBandwidth,
    loopbackOnly: sandbox,
  });
}
