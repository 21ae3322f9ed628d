// The one schema from which flags, CERTWRIGHT_* variables and the YAML file all come.
import { homedir } from 'node:os';
import { join } from 'node:path';
import { type CertFormat, certFormat, DEFAULT_KEY_TYPE, keyType, wildcardFilename } from '../client/choices.js';
import { DAY, MINUTE, SECOND } from '../core/time.js';
import { PUBLIC_LOG_LISTS } from '../logs/public-lists.js';
import { mailAddress, mailbox, smtpServer } from '../notify/mail-settings.js';
import {
  address,
  approvalDomain,
  count,
  databaseUrl,
  dnsListener,
  duration,
  from,
  headerText,
  hostPort,
  list,
  providerEndpoint,
  publicUrl,
  range,
  rate,
  resolver,
  type Setting,
  secretText,
  serviceUrl,
  text,
  toggle,
  value,
  watchedDomain,
} from './setting-kinds.js';

const DEFAULT_DATA = join(process.env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'certwright');

/** For the operator's identities at DNS providers, which a sandbox must not pick up. */
const OWN = { sandbox: 'flag-only' } as const;

export const SETTINGS = {
  data: value('DIR', 'where state lives', text, DEFAULT_DATA, {
    shownDefault: '~/.local/share/certwright',
    isPath: true,
  }),
  database: value('URL', 'use PostgreSQL instead of SQLite', databaseUrl, undefined, { sandbox: 'flag-only' }),
  sandbox: toggle('use the built-in test CA and logs, with state of their own and no network'),
  sandboxTraffic: toggle('have the sandbox issue and revoke only on request', true),

  watch: list('DOMAIN', 'add a watch on this domain and its subdomains', watchedDomain, [], {
    sandbox: 'flag-only',
  }),
  all: toggle('keep every issuance'),
  keepExpired: toggle('keep expired issuances instead of pruning them'),
  from: value('start|end', 'where a log is first read', from, 'end' as const, {
    shownDefault: 'end',
    sandbox: 'flag-only',
  }),
  logs: list('FILE|URL|none', 'a log list', text, PUBLIC_LOG_LISTS, {
    shownDefault: "Chrome's and Apple's",
    isPath: true,
    sandbox: 'refused',
  }),
  logsKey: value('FILE', 'a public key that your own log lists must be signed with', text, undefined, {
    isPath: true,
    sandbox: 'refused',
  }),
  onlyLog: list('TEXT', 'follow only logs whose name, operator, URL or id has this text', text, [], {
    sandbox: 'flag-only',
  }),
  skipLog: list('TEXT', 'do not follow logs that have this text', text, [], { sandbox: 'flag-only' }),
  historyFrom: value('URL', "fill each watched domain's history from this CT Search API", serviceUrl, undefined, {
    sandbox: 'flag-only',
  }),
  historyKey: value('KEY', 'the API key for it; prefer CERTWRIGHT_HISTORY_KEY', secretText, undefined),
  caNames: value('FILE', 'your own names for CAs, in YAML or JSON', text, undefined, {
    isPath: true,
    sandbox: 'flag-only',
  }),
  ccadb: list('FILE|URL|none', 'a CCADB report', text, [], {
    shownDefault: 'the public ones',
    isPath: true,
    sandbox: 'refused',
  }),
  revocation: toggle('fetch no CRLs and ask no OCSP responder', true),

  contact: value('TEXT', 'your e-mail address or URL, which servers see in the User-Agent', headerText, undefined),
  maxBandwidth: value('RATE', 'cap downloads, as in 2MB/s or 10Mbit/s', rate, undefined),
  sourceAddress: list('IP', 'spread requests over these local addresses', address, [], { sandbox: 'refused' }),
  allowNet: list('CIDR', 'a private range that may be contacted', range),
  resolver: value('HOST:PORT', 'the DNS resolver for all lookups', resolver, undefined, {
    shownDefault: "the system's",
    sandbox: 'refused',
  }),

  listen: value(
    'HOST:PORT',
    'where to serve',
    hostPort,
    { host: '127.0.0.1', port: 8080 },
    { shownDefault: '127.0.0.1:8080' },
  ),
  poll: value(
    'DURATION',
    'how often to ask each log for a new head',
    duration(100, 30 * MINUTE, 'between 100ms and 30m'),
    MINUTE,
    { shownDefault: '1m' },
  ),
  anonymousQuota: value('N', 'searches an hour for each address without an API key', count, 100, {
    shownDefault: '100',
  }),
  trustProxy: list('CIDR', 'a reverse proxy whose X-Forwarded-For header is believed', range),
  firehoseWindow: value(
    'DURATION',
    'how far behind a firehose client may fall',
    duration(SECOND, 3650 * DAY, 'between 1s and 3650d'),
    DAY,
    { shownDefault: '1d' },
  ),
  openStream: toggle('let clients without an API key read the certstream WebSocket; on in the sandbox'),
  streamClients: value('N', 'how many WebSocket clients may be connected', count, 200, { shownDefault: '200' }),

  acmeCa: list('NAME|URL', 'the CA for dv certificates; give it again for a fallback', text, [], {
    shownDefault: 'letsencrypt',
    sandbox: 'flag-only',
  }),
  acmeAcceptTerms: toggle("accept the CAs' terms of service"),
  acmeContact: list('ADDRESS', 'an e-mail address that CAs may write to', (given) => mailAddress(given)),
  acmeConfig: value('FILE', 'your CAs, and the types of certificate that each issues, in YAML', text, undefined, {
    isPath: true,
    sandbox: 'flag-only',
  }),

  publicUrl: value('URL', 'where others reach this server', publicUrl, undefined, {
    shownDefault: 'the address of --listen',
    sandbox: 'flag-only',
  }),
  dnsListen: list('HOST:PORT', 'where to answer DNS challenges, on UDP and TCP', dnsListener, [], {
    sandbox: 'flag-only',
  }),
  approvalDomain: value('DOMAIN', 'a domain that is delegated to that DNS server', approvalDomain, undefined, {
    sandbox: 'flag-only',
  }),
  dnsAddress: list('IP', 'where others reach that DNS server', address, [], {
    shownDefault: 'the address of --dns-listen',
    sandbox: 'flag-only',
  }),
  approvalCheck: toggle('ask the CA to validate without checking DNS, HTTP and CAA first, for split DNS', true),

  awsAccessKeyId: value('ID', 'the AWS identity that assumes the roles of accounts', secretText, undefined, OWN),
  awsSecretAccessKey: value('KEY', 'its key; prefer CERTWRIGHT_AWS_SECRET_ACCESS_KEY', secretText, undefined, OWN),
  awsAmbient: toggle("take that identity from the machine's own AWS credentials", false, OWN),
  googleKey: value('FILE', 'the JSON key of the master service account at Google', text, undefined, {
    ...OWN,
    isPath: true,
  }),
  googleAmbient: toggle("take that account from the machine's own Google credentials", false, OWN),
  digitaloceanClientId: value('ID', 'your OAuth application at DigitalOcean', secretText, undefined, OWN),
  digitaloceanClientSecret: value('SECRET', 'its secret; prefer the variable or the file', secretText, undefined, OWN),
  dnsimpleClientId: value('ID', 'your OAuth application at DNSimple', secretText, undefined, OWN),
  dnsimpleClientSecret: value('SECRET', 'its secret; prefer the variable or the file', secretText, undefined, OWN),
  dnsEndpoint: list('PROVIDER=URL', "another address for a DNS provider's API", providerEndpoint, [], OWN),

  smtp: value('URL', 'the mail server, as in smtp://user:password@host', smtpServer, undefined, {
    sandbox: 'flag-only',
  }),
  mailFrom: value('ADDRESS', 'the sender of mail', mailbox, undefined),
  secretKey: value('FILE', 'the key that encrypts stored secrets', text, undefined, {
    shownDefault: 'secret.key in the data folder',
    isPath: true,
    sandbox: 'flag-only',
  }),

  // The sandbox's certificates must not land on a real install's files, or reload its servers.
  server: value('URL', 'the Certwright server', publicUrl, undefined, {
    shownDefault: 'http://127.0.0.1:8080',
    sandbox: 'flag-only',
  }),
  apiKey: value('KEY', 'the API key; it has no flag', secretText, undefined, { sandbox: 'flag-only' }),
  apiKeyFile: value('FILE', 'read the API key from this file, not CERTWRIGHT_API_KEY', text, undefined, {
    isPath: true,
    sandbox: 'flag-only',
  }),
  keyDirectory: value('DIR', 'where private keys are kept', text, undefined, {
    shownDefault: 'with the certificates',
    isPath: true,
    sandbox: 'flag-only',
  }),
  certDirectory: value('DIR', 'where certificates are kept', text, undefined, {
    shownDefault: 'with the keys, or in the working folder',
    isPath: true,
    sandbox: 'flag-only',
  }),
  wildcardFilename: value('TEXT', 'what stands for * in file names', wildcardFilename, undefined),
  keyType: value('TYPE', 'for a new key: ecdsa, ecdsa-p384, rsa, rsa-3072 or rsa-4096', keyType, undefined, {
    shownDefault: `that of the old key, or ${DEFAULT_KEY_TYPE}`,
  }),
  certFormat: list<CertFormat>('FORMAT', 'also write combined, root, chain+root or p12', certFormat),
  p12PasswordFile: value(
    'FILE',
    'read the password of .p12 files here, not in CERTWRIGHT_P12_PASSWORD',
    text,
    undefined,
    {
      isPath: true,
    },
  ),
  reload: value('COMMAND', 'run this in a shell when files have changed', text, undefined, { sandbox: 'flag-only' }),
} satisfies Record<string, Setting<unknown>>;

export type SettingName = keyof typeof SETTINGS;
export type Settings = { [Name in SettingName]: (typeof SETTINGS)[Name]['fallback'] } & {
  /** The directory and root of the sandbox's CA, once it is running. */
  sandboxAcme?: { url: string; root: string };
};

/** What the sandbox falls back on instead, so that it is lively with no other flag. */
export const SANDBOX_DEFAULTS: Partial<Settings> = {
  from: 'start',
  poll: 2 * SECOND,
  anonymousQuota: 100_000,
  openStream: true,
  approvalDomain: 'approval.sandbox.example',
};

/** The sandbox keeps everything unless it is given domains. */
export const keepsAll = ({ all, sandbox, watch }: Settings): boolean => all || (sandbox && watch.length === 0);
export const readsLogs = ({ logs }: Settings): boolean => !logs.includes('none');

/** With no final slash. */
export function publicUrlOf({ publicUrl, listen: { host, port } }: Settings): string {
  const reachable = host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '::1' : host;
  return publicUrl ?? `http://${reachable.includes(':') ? `[${reachable}]` : reachable}:${port}`;
}

export const STORE_SETTINGS: SettingName[] = ['data', 'database', 'sandbox'];
export const NETWORK_SETTINGS: SettingName[] = ['contact', 'maxBandwidth', 'sourceAddress', 'allowNet', 'resolver'];
export const MESSAGE_SETTINGS: SettingName[] = ['smtp', 'mailFrom', 'secretKey'];
export const CA_SETTINGS: SettingName[] = ['acmeCa', 'acmeAcceptTerms', 'acmeContact', 'acmeConfig'];
export const APPROVAL_SETTINGS: SettingName[] = [
  'publicUrl',
  'dnsListen',
  'approvalDomain',
  'dnsAddress',
  'approvalCheck',
];
export const DNS_PROVIDER_SETTINGS: SettingName[] = [
  'awsAccessKeyId',
  'awsSecretAccessKey',
  'awsAmbient',
  'googleKey',
  'googleAmbient',
  'digitaloceanClientId',
  'digitaloceanClientSecret',
  'dnsimpleClientId',
  'dnsimpleClientSecret',
  'dnsEndpoint',
];
export const INDEX_SETTINGS: SettingName[] = [
  'watch',
  'all',
  'keepExpired',
  'from',
  'logs',
  'logsKey',
  'onlyLog',
  'skipLog',
  'historyFrom',
  'historyKey',
  'ccadb',
  'caNames',
  'revocation',
];
export const SERVER_SETTINGS: SettingName[] = [
  'listen',
  'poll',
  'anonymousQuota',
  'trustProxy',
  'firehoseWindow',
  'openStream',
  'streamClients',
];
