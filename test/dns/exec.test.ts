import { chmodSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { readFields } from '../../src/dns/integrations/fields.js';
import type { FieldValues } from '../../src/dns/provider.js';
import { type ExecOptions, execProvider } from '../../src/dns/providers/exec.js';
import { answerFrom } from '../../src/sandbox/dns-server.js';
import { writeScript } from '../notify/post-office.js';
import { serveDns } from '../support/dns.js';
import { KEYS, LOOPBACK, startBindPrimary } from './primaries.js';
import { providerContext, providerContract, steppedTime } from './provider-contract.js';

const RECORD = { name: '_acme-challenge.www.example.com', type: 'TXT', value: '-a $(b); c' } as const;
const ZONE = { name: 'example.com', id: '' };

function newExec(given: FieldValues, options: Partial<ExecOptions> = {}) {
  const [time, warnings] = [steppedTime(0), [] as string[]];
  const provider = execProvider({
    network: LOOPBACK,
    environment: { PATH: process.env.PATH, CERTWRIGHT_DATABASE: 'not for the program' },
    reporter: { info() {}, warn: (text) => void warnings.push(text) },
    ...options,
  });
  const values = readFields('', provider.fields, { domains: 'example.com,sub.example.com,example.org', ...given });
  return { provider, values, time, warnings, client: provider.connect(values, providerContext(time)) };
}

providerContract('The example program of the docs', async (context) => {
  const { server, port, served, plant } = await startBindPrimary(context);
  const page = readFileSync(join(import.meta.dirname, '../../docs/dns-integrations.md'), 'utf8');
  const program = writeScript(/^#!\/bin\/sh\n(.*?)^```/ms.exec(page)![1]!);
  const keyFile = join(dirname(program), 'key');
  writeFileSync(keyFile, KEYS.full.replace(/(.*):(.*):(.*)/, 'key $2 { algorithm $1; secret "$3"; };'));
  const environment = `SERVER="127.0.0.1 ${port}"\nKEY_FILE=${keyFile}`;
  return { ...newExec({ program, environment, name_servers: server }), served, plant };
});

test('the program gets the arguments that lego gives, and only the variables that are meant for it', async () => {
  const program = writeScript('printf "%s|" "$@" "$A" "$B" "$CERTWRIGHT_DATABASE" >> "$(dirname "$0")/calls"');
  const { client } = newExec({ program, environment: '# mine\r\nexport A = "x #y " # one\r\n\r\nB=a=#b  # two' });
  await client.publish(ZONE, RECORD);
  await client.remove(ZONE, RECORD);
  const rest = `${RECORD.name}.|${RECORD.value}|x #y |a=#b||`;
  expect(readFileSync(join(dirname(program), 'calls'), 'utf8')).toBe(`present|${rest}cleanup|${rest}`);
});

test("a failure's cause goes to the operator alone, without secrets", async () => {
  const program = writeScript('[ "$1" = cleanup ] && exec sleep 600; echo "bad token $TOKEN" >&2; exit 3');
  const { client, warnings } = newExec({ program, environment: 'TOKEN=hush-hush' });
  await expect(client.publish(ZONE, RECORD)).rejects.toThrow(/^the program's present failed; the server's log/);
  expect(warnings).toEqual([expect.stringMatching(/exited with code 3: bad token \[secret\]$/)]);
  const hasty = newExec({ program }, { timeLimit: 50 });
  await expect(hasty.client.remove(ZONE, RECORD)).rejects.toMatchObject({ code: 'dns_provider_failed' });
  expect(hasty.warnings).toEqual([expect.stringContaining('did not finish in')]);

  chmodSync(program, 0o644);
  for (const path of [program, dirname(program), `${program}x`]) {
    await expect(newExec({ program: path }).client.checkAccess()).rejects.toMatchObject({ code: 'dns_access_denied' });
  }
  expect(() => newExec({ program: 'hook.sh' })).toThrow('"program" must be an absolute path');
  for (const environment of ['A=b\nhush', 'A=b\nB="two\nlines"']) {
    expect(() => newExec({ program, environment })).toThrow(/line 2 is not one$/);
  }
});

test('a long complaint keeps its end, and no part of a secret', async () => {
  const token = `hush${'-hush'.repeat(30)}`;
  const program = writeScript('for n in $(seq 30); do echo "$TOKEN"; done >&2; echo the cause >&2; exit 1');
  const { client, warnings } = newExec({ program, environment: `TOKEN=${token}` });
  await expect(client.publish(ZONE, RECORD)).rejects.toThrow();
  expect(warnings).toEqual([expect.stringMatching(/code 1: (\[secret\]\n)+the cause$/)]);
});

test('the time limit also ends what the program has started, which could otherwise write after the cleanup', async (context) => {
  if (process.platform !== 'linux') context.skip('needs /proc');
  const program = writeScript('cd "$(dirname "$0")"; sleep 600 & echo $! > pid; wait');
  const pidFile = join(dirname(program), 'pid');
  const pid = () => (existsSync(pidFile) ? readFileSync(pidFile, 'utf8').trim() : '');
  for (let timeLimit = 50; !pid(); timeLimit *= 2) {
    await expect(newExec({ program }, { timeLimit }).client.publish(ZONE, RECORD)).rejects.toThrow('present failed');
  }
  const state = () => {
    try {
      return /\) (\w)/.exec(readFileSync(`/proc/${pid()}/stat`, 'latin1'))![1];
    } catch {
      return 'Z';
    }
  };
  await expect.poll(state, { timeout: 20_000 }).toBe('Z');
});

test("it waits for the zone's name servers, or for a minute if it finds none", async (context) => {
  const { port, plant } = await startBindPrimary(context);
  const resolver = await serveDns(
    answerFrom(({ name, type }) => {
      if (type === 'NS' && name === 'example.com') return [{ type, name, data: 'ns.test' }];
      return type === 'A' ? [{ type, name, data: '127.0.0.1' }] : [];
    }),
  );
  const { client, time } = newExec(
    { program: '/unused' },
    { network: { ...LOOPBACK, resolver }, nameServerPort: port },
  );
  await plant('example.com', RECORD);
  await client.waitUntilLive(ZONE, RECORD, undefined);
  expect(time.clock()).toBe(0);
  await client.waitUntilLive(ZONE, { ...RECORD, name: '_acme-challenge.example.org' }, undefined);
  expect(time.clock()).toBe(60_000);
  await expect(client.waitUntilLive(ZONE, { ...RECORD, value: 'other' }, undefined)).rejects.toThrow('not served');
});
