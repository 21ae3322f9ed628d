// The unmodified `sslmate` command against the built server.
import { spawn } from 'node:child_process';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { listen } from '../../net/peers.js';
import { runCommand, startCommand, succeed } from '../../support/command.js';
import { needProgram } from '../../support/needs.js';
import { scratchFolder } from '../../support/scratch.js';

const HOW_TO_GET =
  'needs the sslmate client: apt-get install liburi-perl libterm-readkey-perl, unpack release 1.10.0 of ' +
  'github.com/SSLMate/sslmate, and set SSLMATE_CLIENT to its bin/sslmate';
const PASSWORD = 'pass: wörd "of" alice';

/** Each key of `answers` is a prompt. With any, the client runs on a terminal. */
type Answers = Record<string, string>;

function newClient(context: TestContext, program: string, url: string) {
  const folder = scratchFolder();
  const [config, empty] = [join(folder, 'config'), join(folder, 'empty')];
  mkdirSync(empty);
  // Without the first it would call SSLMate, and with its own DNS handlers it would read cloud credentials.
  writeFileSync(config, `api_endpoint ${url}/api/v2\nkey_directory ${folder}\ncert_directory ${folder}\n`);
  appendFileSync(config, 'key_type ecdsa\ncert_format.root yes\n');
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    LANG: 'C.UTF-8',
    SSLMATE_CONFIG: config,
    SSLMATE_LIBEXEC_DIR: empty,
  };

  async function run(line: string, answers: Answers = {}) {
    const prompts = Object.entries(answers);
    const child =
      prompts.length > 0
        ? spawn(needProgram(context, 'script', 'bsdutils'), ['-qec', `"$CLIENT" ${line}`, '/dev/null'], {
            env: { ...env, CLIENT: program },
          })
        : spawn(program, ['--batch', ...line.split(' ')], { env });
    onTestFinished(() => void child.kill('SIGKILL'));
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => {
        output += text;
        if (prompts[0] && output.includes(prompts[0][0])) child.stdin.write(`${prompts.shift()![1]}\n`);
      });
    }
    const [code] = await once(child, 'close');
    // Perl's warnings show a field that the client needed and did not get.
    expect(output, line).not.toMatch(/ at \S+ line \d+/);
    return { code, output };
  }

  const read = (name: string) => readFileSync(join(folder, name), 'utf8');
  return {
    folder,
    read,
    async exits(code: number, line: string, answers?: Answers) {
      const result = await run(line, answers);
      expect(result.code, `sslmate ${line}\n${result.output}`).toBe(code);
      return result.output;
    },
    /** The certificate on disk, which must go with the key and lead to the root. */
    installed(cn: string) {
      const [leaf, issuer, root] = ['crt', 'chain.crt', 'root.crt'].map(
        (end) => new X509Certificate(read(`${cn}.${end}`)),
      );
      expect(leaf!.checkPrivateKey(createPrivateKey(read(`${cn}.key`)))).toBe(true);
      expect([leaf!.verify(issuer!.publicKey), issuer!.verify(root!.publicKey)]).toEqual([true, true]);
      return { names: leaf!.subjectAltName!.replaceAll('DNS:', '').split(', '), serial: leaf!.serialNumber };
    },
  };
}

test('the sslmate client runs each of its commands against the sandbox', { timeout: 400_000 }, async (context) => {
  const program = process.env.SSLMATE_CLIENT || context.skip(HOW_TO_GET);
  const data = ['--data', scratchFolder()];
  const store = [...data, '--sandbox'];
  const server = startCommand(['serve', ...store, '--listen', '127.0.0.1:0'], {
    env: { CERTWRIGHT_SANDBOX_TRAFFIC: 'false' },
  });
  const url = await server.said(/Serving the sandbox at (\S+),/);
  await runCommand(['accounts', 'create', 'alice', ...store], { env: { CERTWRIGHT_ACCOUNT_PASSWORD: PASSWORD } });
  const approve = (name: string) => succeed('sandbox', 'approve', name, '--account', 'alice', ...data);
  const { exits, installed, read, folder } = newClient(context, program, url);
  const cn = 'shop.example.com';

  await exits(0, 'version --is-latest');
  expect(await exits(1, 'link', { 'username:': 'alice', 'password:': 'not it' })).toContain('password is wrong');
  await exits(0, 'link', { 'username:': 'alice', 'password:': PASSWORD });

  // An interactive purchase by e-mail, which leaves a temporary certificate until the link is confirmed.
  const summary = await exits(0, `buy --temp ${cn}`, { 'Enter 1-': '1', 'Press ENTER': '' });
  expect(summary).toMatch(/Hostnames: shop.example.com\s+www.shop.example.com.*Amount Due: 0.00.*temporary/s);
  const testWith = async (file: string, code: number) => {
    const { port } = await listen(createServer({ key: read(`${cn}.key`), cert: file }));
    return exits(code, `test --host=127.0.0.1 --port=${port} ${cn}`);
  };
  expect(await testWith(read(`${cn}.chained.crt`), 0)).toContain('Good (temporary');
  await exits(10, `download --temp ${cn}`);
  const link = await server.said(/(http:\S+\/approve\/[\w-]+)/);
  expect((await fetch(link, { method: 'POST' })).status).toBe(200);
  const stateOf = async (name: string) => JSON.parse(await exits(0, `show --json ${name}`));
  await expect.poll(() => stateOf(cn), { timeout: 60_000, interval: 200 }).toMatchObject({ status: 'active' });
  await exits(0, `download ${cn}`);
  await exits(10, 'download --all');
  const bought = installed(cn);
  const firstChain = read(`${cn}.chained.crt`);
  expect(bought.names).toEqual([cn, `www.${cn}`]);
  expect(await exits(0, 'list')).toMatch(/shop.example.com +DV +Active +\d{4}-\d\d-\d\d +Installed/);

  await approve('example.com');
  await exits(0, `edit --approval=dns --no-auto-renew --add-name=api.example.com ${cn}`);
  expect(await exits(0, `show ${cn}`)).toMatch(/Alt Names: api.example.com.*Auto-renew: No.*Approval: DNS/s);
  await exits(0, `reissue --same-key ${cn}`);
  expect(installed(cn).names).toEqual([cn, 'api.example.com']);
  expect(await testWith(read(`${cn}.chained.crt`), 0)).toContain('127.0.0.1 (127.0.0.1): Good');
  expect(await testWith(read(`${cn}.crt`), 11)).toContain('Chain certificate not installed');
  expect(await testWith(firstChain, 11)).toContain('Incorrect certificate');

  const oldKey = read(`${cn}.key`);
  await exits(0, `rekey ${cn}`);
  const rekeyed = installed(cn);
  expect(read(`${cn}.key`)).not.toBe(oldKey);
  expect(await exits(1, `renew ${cn}`)).toContain('not about to expire');
  await exits(0, `renew --force ${cn}`, { 'Press ENTER': '' });
  expect(installed(cn).serial).not.toBe(rekeyed.serial);

  await exits(0, 'buy --approval=dns *.example.com');
  expect(installed('*.example.com').names).toEqual(['*.example.com', 'example.com']);

  // An order that is still pending must write no certificate.
  await exits(0, 'buy --approval=http --no-auto-san --no-wait example.net');
  await exits(0, 'retry-approval example.net');
  expect(await exits(1, 'download example.net')).toContain('not yet been issued');
  expect(existsSync(join(folder, 'example.net.crt'))).toBe(false);

  // Nor may one that fails. The sandbox's CAA records forbid wildcards here.
  await approve('strict.example');
  expect(await exits(1, 'buy --approval=dns *.strict.example')).toMatch(/Error: The order failed.*CAA/s);
  expect(existsSync(join(folder, '*.strict.example.crt'))).toBe(false);

  expect(await exits(0, 'mkconfig --templates')).toContain('\nnginx\n');
  expect(await exits(0, `mkconfig nginx ${cn}`)).toContain(`ssl_certificate "${folder}/${cn}.chained.crt";`);
  expect(await exits(1, `mkconfig gopher ${cn}`)).toContain('Unknown configuration template');

  expect(await exits(0, `revoke ${cn}`)).toContain('Successfully revoked');
  expect(await stateOf(cn)).toMatchObject({ status: 'active', local_status: 'installed' });
  await exits(0, `revoke --all ${cn}`);
  await expect.poll(() => stateOf(cn), { timeout: 60_000, interval: 200 }).toMatchObject({ status: null });
  expect(await exits(1, `download ${cn}`)).toContain('is revoked');

  expect(await server.stop()).toMatchObject({
    code: 0,
    stderr: expect.not.stringMatching(/(GET|POST) \S+ failed|error/i),
  });
});
