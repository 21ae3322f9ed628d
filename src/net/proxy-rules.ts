// HTTPS_PROXY, HTTP_PROXY and NO_PROXY, read as Go programs read them.
import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { CertwrightError } from '../core/errors.js';
import { CidrSet, classifyAddress, isCidr } from './address-guard.js';
import { basicCredentials, type Endpoint, endpointOf, parseHttpUrl } from './endpoint.js';
import { isLocalhost } from './name-resolver.js';

type Environment = Readonly<Record<string, string | undefined>>;
type Exemption = (target: Endpoint) => boolean;

export interface ProxyServer extends Endpoint {
  /** The value of the Proxy-Authorization header. */
  credentials: string | undefined;
}

const read = (env: Environment, name: string): string => env[name]?.trim() || env[name.toLowerCase()]?.trim() || '';

function parseProxy(env: Environment, name: string): ProxyServer | undefined {
  const text = read(env, name);
  if (!text) return undefined;
  try {
    const url = parseHttpUrl(text.includes('://') ? text : `http://${text}`);
    // A password with a bare `/`, `?` or `#` ends the host early, and messages would then show it as the host.
    if (`${url.pathname}${url.search}${url.hash}`.includes('@')) throw new Error('unescaped credentials');
    return { ...endpointOf(url), credentials: basicCredentials(url) };
  } catch {
    const example = 'such as http://proxy.example:3128, with any credentials percent-encoded';
    throw new CertwrightError('bad_setting', `${name} must be an http or https URL, ${example}`, { field: name });
  }
}

function parseExemption(entry: string): Exemption {
  if (entry === '*') return () => true;
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(entry) ?? [];
  const matchesHost = hostMatcher(bracketed ?? plain ?? entry);
  return (target) => (port === undefined || Number(port) === target.port) && matchesHost(target.host);
}

function hostMatcher(pattern: string): (host: string) => boolean {
  if (isCidr(pattern)) {
    const range = new CidrSet([pattern]);
    return (host) => range.contains(host);
  }
  const subdomainsOnly = /^\*?\./.test(pattern);
  const domain = domainToASCII(pattern.replace(/^\*?\.|\.$/g, ''));
  return (host) => {
    if (!domain || isIP(host)) return false;
    const name = host.replace(/\.$/, '');
    return name.endsWith(`.${domain}`) || (name === domain && !subdomainsOnly);
  };
}

export class ProxyRules {
  private readonly http: ProxyServer | undefined;
  private readonly https: ProxyServer | undefined;
  private readonly exemptions: Exemption[];

  constructor(env: Environment = {}) {
    this.http = parseProxy(env, 'HTTP_PROXY');
    this.https = parseProxy(env, 'HTTPS_PROXY');
    this.exemptions = (read(env, 'NO_PROXY').match(/[^\s,]+/g) ?? []).map(parseExemption);
  }

  /** The proxy to go through, or undefined to connect directly. */
  proxyFor(target: Endpoint): ProxyServer | undefined {
    const proxy = target.secure ? this.https : this.http;
    if (!proxy || isLocalhost(target.host) || classifyAddress(target.host) === 'loopback') return undefined;
    return this.exemptions.some((exempts) => exempts(target)) ? undefined : proxy;
  }
}
