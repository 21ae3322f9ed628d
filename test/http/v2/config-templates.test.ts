// Gives each template to its real server.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { connect } from 'node:tls';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { DAY } from '../../../src/core/time.js';
import { configTemplate, TEMPLATE_NAMES } from '../../../src/http/v2/config-templates.js';
import { fetchTlsPeer } from '../../../src/net/tls-peer.js';
import { encodePem } from '../../../src/pki/pem.js';
import { TestAuthority } from '../../../src/sandbox/authority.js';
import { findProgram, missing } from '../../support/needs.js';
import { freePort } from '../../support/postgres-server.mjs';
import { scratchFolder } from '../../support/scratch.js';
import { PATIENTLY } from '../../support/world.js';

const ca = TestAuthority.root().subordinate();
const { key } = ca.subordinate();
const validity = { notBefore: Date.now() - DAY, notAfter: Date.now() + 90 * DAY };
const chain = [
  ca.issue({ dnsNames: ['localhost'], publicKey: key.publicKey, ...validity }).certificate,
  ca.certificate,
];

/** The template with real files in it, as the client prints it. */
function fill(name: string) {
  const folder = scratchFolder();
  const chained = chain.map((der) => encodePem('CERTIFICATE', der)).join('');
  const files: Record<string, string> = { KEY: key.save(), CHAINED: chained, COMBINED: key.save() + chained };
  const lines = configTemplate(name, true).template.replace(/__(\w+?)_PATH__/g, (_, kind: string) => {
    writeFileSync(join(folder, kind), files[kind]!, { mode: 0o600 });
    return join(folder, kind);
  });
  return { folder, lines };
}

function program(context: TestContext, name: string, aptPackage: string, folders = ['/usr/sbin']) {
  return findProgram(name, folders) ?? missing(context, `needs ${name}: apt-get install ${aptPackage}`);
}

interface Setting {
  lines: string;
  folder: string;
  port: number;
  /** Where the package keeps its modules. */
  lib: string;
}

const SERVERS: Record<string, [program: string, aptPackage: string, args: string, (setting: Setting) => string]> = {
  apache: [
    'apache2',
    'apache2-bin',
    '-X -f',
    ({ lines, folder, port, lib }) => `ServerRoot ${folder}\nServerName localhost\nPidFile pid\nErrorLog /dev/null
      ${['mpm_prefork', 'ssl'].map((name) => `LoadModule ${name}_module ${lib}/apache2/modules/mod_${name}.so`).join('\n')}
      User nobody\nGroup nogroup\nListen 127.0.0.1:${port}\n<VirtualHost *:${port}>\n${lines}</VirtualHost>`,
  ],
  caddy: [
    'caddy',
    'caddy',
    'run --adapter caddyfile --config',
    ({ lines, port }) => `{\nadmin off\nauto_https off\nocsp_stapling off\n}\n:${port} {\nbind 127.0.0.1\n${lines}}\n`,
  ],
  haproxy: [
    'haproxy',
    'haproxy',
    '-db -f',
    ({ lines, port }) =>
      `global\nmaxconn 20\nfrontend site\nmode http\ntimeout client 50s\n${lines.replace(':443', `127.0.0.1:${port}`)}`,
  ],
  lighttpd: [
    'lighttpd',
    'lighttpd lighttpd-mod-openssl',
    '-m LIB/lighttpd -D -f',
    ({ lines, folder, port }) => `server.modules = ("mod_openssl")\nserver.document-root = "${folder}"
      server.bind = "${folder}/socket"\n$SERVER["socket"] == "127.0.0.1:${port}" {\n${lines}}\n`,
  ],
  nginx: [
    'nginx',
    'nginx-light',
    '-e stderr -c',
    ({ lines, folder, port }) => `daemon off; master_process off; pid ${folder}/pid; events {}
      http { access_log off;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${folder};`).join(' ')}
      server { listen 127.0.0.1:${port} ssl;\n${lines}} }`,
  ],
  stunnel: [
    'stunnel4',
    'stunnel4',
    '',
    ({ lines, port }) => `foreground = yes\nsyslog = no\n[site]\naccept = 127.0.0.1:${port}\nexec = /bin/cat\n${lines}`,
  ],
};

async function agreesTo(port: number, ciphers: string) {
  const options = { host: '127.0.0.1', port, servername: 'localhost', rejectUnauthorized: false };
  const socket = connect({ ...options, ciphers, maxVersion: 'TLSv1.2' });
  return once(socket, 'secureConnect')
    .then(() => true)
    .catch(() => false)
    .finally(() => socket.on('error', () => {}).destroy());
}

test.for(Object.entries(SERVERS))('%s serves the chain, and refuses an old cipher', async (server, context) => {
  const [name, [file, aptPackage, flags, configure]] = server;
  const path = program(context, file, aptPackage);
  const { folder, lines } = fill(name);
  const [port, lib, config] = [await freePort(), join(dirname(path), '../lib'), join(folder, 'config')];
  writeFileSync(config, configure({ lines, folder, port, lib }));
  const args = [...flags.replace('LIB', lib).split(' ').filter(Boolean), config];
  const env = { ...process.env, HOME: folder, XDG_CONFIG_HOME: folder, XDG_DATA_HOME: folder };
  const peer = spawn(path, args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
  onTestFinished(() => void peer.kill('SIGKILL'));
  let log = '';
  peer.stderr.on('data', (text) => {
    log += text;
  });
  const served = () =>
    fetchTlsPeer({ host: 'localhost', address: '127.0.0.1', port }, { loopbackOnly: true }).catch(() => log);
  await expect.poll(served, PATIENTLY).toMatchObject({ chain });
  expect(await agreesTo(port, 'ECDHE+AESGCM')).toBe(true);
  expect(await agreesTo(port, 'ECDHE+AES128+SHA1')).toBe(false);
});

test('Postfix knows every setting', (context) => {
  const path = program(context, 'postconf', 'postfix');
  const { folder, lines } = fill('postfix');
  writeFileSync(join(folder, 'main.cf'), `myhostname = mail.example\n${lines}`);
  writeFileSync(join(folder, 'master.cf'), '');
  const env = { LD_LIBRARY_PATH: join(dirname(path), '../lib/postfix') };
  expect(spawnSync(path, ['-c', folder, '-n'], { env, encoding: 'utf8' })).toMatchObject({
    stdout: expect.stringContaining(`smtpd_tls_cert_file = ${folder}/CHAINED`),
    stderr: '',
  });
});

test('Dovecot knows every setting', (context) => {
  const path = program(context, 'doveconf', 'dovecot-core');
  const { folder, lines } = fill('dovecot');
  writeFileSync(join(folder, 'config'), lines);
  const env = { LD_LIBRARY_PATH: join(dirname(path), '../lib/dovecot') };
  const shown = execFileSync(path, ['-c', join(folder, 'config'), '-x', 'ssl_cert'], { env, encoding: 'utf8' });
  expect(shown).toContain(encodePem('CERTIFICATE', ca.certificate));
});

test('PostgreSQL knows every setting', (context) => {
  const debian = '/usr/lib/postgresql';
  const versions = findProgram('pg_lsclusters') ? readdirSync(debian) : [];
  const folders = versions.map((version) => join(debian, version, 'bin'));
  const path = program(context, 'postgres', 'postgresql', folders);
  const { folder, lines } = fill('postgresql');
  writeFileSync(join(folder, 'postgresql.conf'), lines);
  writeFileSync(join(folder, 'postgresql.auto.conf'), '');
  expect(execFileSync(path, ['-C', 'ssl_key_file', '-D', folder], { encoding: 'utf8' })).toBe(`${folder}/KEY\n`);
});

test('no template goes without its test, or has a marker that the client does not know', () => {
  expect([...Object.keys(SERVERS), 'postfix', 'dovecot', 'postgresql'].sort()).toEqual([...TEMPLATE_NAMES]);
  for (const name of TEMPLATE_NAMES) {
    const [plain, secure] = [false, true].map((withSecurity) => configTemplate(name, withSecurity).template);
    expect(secure!.replace(/__(KEY|CHAINED|COMBINED)_PATH__/g, '')).not.toContain('__');
    expect(plain).not.toMatch(/TLSv1|cipher/i);
  }
});
