// The operator's program, called as lego's `exec` provider calls it: `PROGRAM present|cleanup NAME. VALUE`.
import { access, constants, stat } from 'node:fs/promises';
import { isAbsolute } from 'node:path';
import { CertwrightError } from '../../core/errors.js';
import { describeFailure, harmlessVariables, runProgram } from '../../core/program.js';
import type { Reporter } from '../../core/reporter.js';
import { MINUTE } from '../../core/time.js';
import type { Target } from '../../net/address-guard.js';
import { Dialer } from '../../net/dialer.js';
import { DnsClient } from '../../net/dns-client.js';
import type { NetworkOptions } from '../../net/options.js';
import { blankOut } from '../integrations/fields.js';
import {
  type DnsProvider,
  type FieldValues,
  type ProviderClient,
  type ProviderContext,
  type ZoneRecord,
  zoneCandidates,
} from '../provider.js';
import {
  BLIND_WAIT,
  checkNameServers,
  DNS_PORT,
  DOMAINS_FIELD,
  NAME_SERVERS_FIELD,
  parseServer,
  waitForServers,
} from './name-servers.js';

export interface ExecOptions {
  network: NetworkOptions;
  /** Only a few harmless variables are passed on from here. */
  environment: Readonly<Record<string, string | undefined>>;
  /** Hears what a failed program wrote, which is not for the account to see. */
  reporter: Reporter;
  timeLimit?: number;
  /** The port of the servers that NS records name. */
  nameServerPort?: number;
}

/** A shorter value is a setting rather than a secret, and blanking it would garble the message. */
const SHORTEST_SECRET = 6;

export function execProvider(options: ExecOptions): DnsProvider {
  return {
    name: 'exec',
    title: 'A program of your own',
    operatorOnly: true,
    fields: [
      { name: 'program', description: 'the absolute path of the program', parse: parseProgram },
      DOMAINS_FIELD,
      {
        name: 'environment',
        description: 'variables for the program, as lines of NAME=VALUE',
        secret: true,
        optional: true,
        parse: parseVariables,
      },
      NAME_SERVERS_FIELD,
    ],
    connect: (values, context) => programClient(options, values, context),
  };
}

function parseProgram(text: string): string {
  if (isAbsolute(text) && !/\p{Cc}/u.test(text)) return text;
  throw new Error('must be an absolute path, such as /etc/certwright/update-dns');
}

/** As JSON. A line that is not understood is refused, since a lost credential would show only at the next renewal. */
function parseVariables(text: string): string {
  const variables = text.split(/\r\n?|\n/).flatMap((line, at) => {
    if (/^\s*(#|$)/.test(line)) return [];
    const [, name, value = ''] = /^\s*(?:export\s+)?([A-Za-z_]\w*)\s*=([^\0]*)$/.exec(line) ?? [];
    const [, quote, quoted] = /^\s*(["'])(.*?)\1\s*(?:\s#.*)?$/.exec(value) ?? [];
    // As in a shell, a comment begins only after a space.
    if (name && (quote || !/^\s*["']/.test(value))) return [[name, quoted ?? value.replace(/\s#.*/, '').trim()]];
    throw new Error(`must have lines of the form NAME=VALUE, and line ${at + 1} is not one`);
  });
  return JSON.stringify(Object.fromEntries(variables));
}

function programClient(options: ExecOptions, values: FieldValues, context: ProviderContext): ProviderClient {
  const { network, environment, reporter, timeLimit = 2 * MINUTE, nameServerPort = DNS_PORT } = options;
  const { signal, sleep } = context;
  const path = values.program as string;
  const domains = (values.domains as string).split(',');
  const listed = values.name_servers?.split(',').map((server) => ({ ...parseServer(server), trusted: true }));
  const variables: Record<string, string> = JSON.parse(values.environment ?? '{}');

  async function run(action: 'present' | 'cleanup', { name, value }: ZoneRecord): Promise<undefined> {
    const env = { ...harmlessVariables(environment), ...variables };
    const failure = await runProgram({ path, args: [action, `${name}.`, value], env, timeLimit, signal });
    if (!failure) return;
    const secrets = Object.values(variables).filter(({ length }) => length >= SHORTEST_SECRET);
    reporter.warn(`${action} of ${name} failed: ${blankOut(describeFailure(path, failure), secrets)}`);
    throw new CertwrightError('dns_provider_failed', `the program's ${action} failed; the server's log has the cause`);
  }

  async function nameServersOf(name: string): Promise<Target[]> {
    if (listed) return listed;
    const dns = new DnsClient(network);
    // The record's own name is left out, or a resolver might remember that it does not exist.
    for (const candidate of domains.includes(name) ? [name] : zoneCandidates(name).slice(1)) {
      const records = await dns.query(candidate, 'NS', signal).catch(() => []);
      const hosts = records.flatMap((found) =>
        found.type === 'NS' && found.name.toLowerCase() === candidate ? [found.data] : [],
      );
      if (hosts.length > 0) return hosts.map((host) => ({ host, port: nameServerPort, trusted: false }));
    }
    return [];
  }

  return {
    async checkAccess() {
      const isProgram = await access(path, constants.X_OK).then(
        async () => (await stat(path)).isFile(),
        () => false,
      );
      if (!isProgram) {
        throw new CertwrightError('dns_access_denied', 'the program is missing, or this user may not execute it');
      }
      await checkNameServers(new Dialer(network), listed ?? [], domains[0] as string, signal);
      return domains;
    },
    async findZone(name) {
      const domain = zoneCandidates(name).find((candidate) => domains.includes(candidate));
      return domain === undefined ? undefined : { name: domain, id: path };
    },
    publish: (_zone, record) => run('present', record),
    async waitUntilLive(_zone, record) {
      const servers = await nameServersOf(record.name);
      await (servers.length > 0 ? waitForServers(new Dialer(network), servers, record, context) : sleep(BLIND_WAIT));
    },
    remove: (_zone, record) => run('cleanup', record),
  };
}
