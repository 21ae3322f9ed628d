import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join, relative } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import type { CertFormat } from '../../src/client/choices.js';
import { withFolderLock } from '../../src/client/folder-lock.js';
import { type Bundle, type InstallOptions, install, readBundle } from '../../src/client/install.js';
import { generateKey, readKeys, storeKey } from '../../src/client/keys.js';
import { namesOnDisk, pathsOf } from '../../src/client/layout.js';
import { reloadIfOwed } from '../../src/client/reload.js';
import { hasCode } from '../../src/core/errors.js';
import { pause } from '../../src/core/time.js';
import { decodeChain, encode } from '../../src/pki/pkcs12/pkcs12.js';
import { certificatesPem, keyPem } from '../../src/pki/pkcs12/selection.js';
import { PACKAGE, runInPackage } from '../support/doc-examples.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { bundleFor, contentsOf, matchedPair, recorder } from './kit.js';

// After `left` more changes to the disk, none takes effect, cleaning up included. That is what kill -9 leaves.
const disk = vi.hoisted(() => ({ left: Infinity }));
vi.mock('node:fs/promises', async (original) => {
  const real = await original<Record<string, (...args: unknown[]) => Promise<unknown>>>();
  const mortal = ['open', 'writeFile', 'link', 'rename', 'rm'].map((name) => [
    name,
    (...args: unknown[]) => (disk.left-- > 0 ? real[name]!(...args) : Promise.reject(new Error('killed'))),
  ]);
  return { ...real, ...Object.fromEntries(mortal) };
});

const EVERY_FORMAT: CertFormat[] = ['root', 'chain+root', 'combined', 'p12'];
const modeOf = (path: string) => fs.statSync(path).mode & 0o777;

async function site() {
  const folder = scratchFolder();
  const layout = { keyDirectory: folder, certDirectory: folder };
  const paths = pathsOf(layout, 'example.com');
  const reporter = recorder();
  const { key } = await storeKey(paths.key, await generateKey('ecdsa'));
  const put = async (bundle: Bundle, options: Partial<InstallOptions> = {}) =>
    install(paths, bundle, await readKeys(paths), {
      formats: [],
      p12Password: undefined,
      reload: undefined,
      reporter,
      ...options,
    });
  const rekeyed = async () => bundleFor((await storeKey(paths.newKey, await generateKey('ecdsa'))).key);
  return { folder, layout, paths, reporter, key, put, rekeyed };
}

describe('installing', () => {
  test('writes the formats of sslmate, which OpenSSL reads, and then leaves them alone', async (context) => {
    const openssl = (...args: string[]) => execFileSync(needProgram(context, 'openssl'), args, { encoding: 'utf8' });
    const { folder, paths, key, put } = await site();
    const bundle = bundleFor(key);
    const options = { formats: EVERY_FORMAT, p12Password: 'pässword' };
    expect(await put(bundle, options)).toMatchObject({ changed: true, problems: [] });

    const files = contentsOf(folder);
    const [crt, chain, root] = ['crt', 'chain.crt', 'root.crt'].map((end) => files[`example.com.${end}`]!);
    expect(files).toEqual({
      'example.com.key': keyPem(key),
      'example.com.crt': certificatesPem([bundle.leaf]),
      'example.com.chain.crt': certificatesPem(bundle.chain),
      'example.com.root.crt': certificatesPem([bundle.root!]),
      'example.com.chained.crt': `${crt}${chain}`,
      'example.com.chain+root.crt': `${chain}${root}`,
      'example.com.combined.pem': `${keyPem(key)}${crt}${chain}`,
      'example.com.p12': expect.any(String),
    });
    expect(openssl('verify', '-CAfile', paths.root, '-untrusted', paths.chain, paths.crt)).toContain('OK');
    const unpacked = openssl('pkcs12', '-in', paths.p12, '-passin', 'pass:pässword', '-nodes');
    for (const part of [crt, chain, keyPem(key)]) expect(unpacked).toContain(part);
    expect([paths.key, paths.combined, paths.p12].map(modeOf)).toEqual([0o600, 0o600, 0o600]);

    expect(await put(bundle, options)).toMatchObject({ changed: false });
    expect(contentsOf(folder)).toEqual(files);
  });

  test('keeps a file that exists up to date unasked, or says why it cannot', async () => {
    const { paths, key, put } = await site();
    await put(bundleFor(key), { formats: EVERY_FORMAT, p12Password: 'first' });
    const next = { ...bundleFor(key), root: undefined };
    expect((await put(next)).problems).toEqual([
      expect.stringMatching(/\.root\.crt is not kept up to date: the server does not know the root/),
      expect.stringContaining('chain+root'),
      expect.stringMatching(/\.p12 is not kept up to date: it needs a password/),
    ]);
    expect(fs.readFileSync(paths.combined, 'utf8')).toContain(certificatesPem([next.leaf]));
    expect((await put(next, { p12Password: 'mistyped' })).problems[2]).toContain('does not open it');
    await put(next, { p12Password: 'first' });
    expect(decodeChain(fs.readFileSync(paths.p12), 'first').certificate.der).toEqual(next.leaf.der);
  });

  test("a PKCS#12 file with sslmate's password keeps it", async () => {
    const { paths, key, put } = await site();
    fs.writeFileSync(paths.p12, encode(key, bundleFor(key).leaf, [], 'sslmate'));
    const next = bundleFor(key);
    expect((await put(next)).problems).toEqual([]);
    expect(decodeChain(fs.readFileSync(paths.p12), 'sslmate').certificate.der).toEqual(next.leaf.der);
  });

  test('a certificate for another key or name changes nothing', async () => {
    const { folder, key, put } = await site();
    await put(bundleFor(key));
    const before = contentsOf(folder);
    await expect(put(bundleFor(await generateKey('ecdsa')))).rejects.toMatchObject({ code: 'key_mismatch' });
    expect(contentsOf(folder)).toEqual(before);
    const sent = (crt: string) => () => readBundle('example.com', { crt, chain: [], root: null });
    expect(sent(certificatesPem([bundleFor(key, ['other.example']).leaf]))).toThrow('it is for other names');
    expect(sent('')).toThrow('no file was changed');
  });

  test('where the key is kept elsewhere, a change of key is pointed out', async () => {
    const { paths, key, put, reporter } = await site();
    fs.rmSync(paths.key);
    await put(bundleFor(key));
    await put(bundleFor(key));
    expect(reporter.lines).toEqual([]);
    await put(bundleFor(await generateKey('ecdsa')));
    expect(reporter.lines).toEqual([expect.stringContaining('is for another key than the old')]);
  });

  test('a rekey keeps modes and the old key, and a new file with a key is like the key', async () => {
    const { folder, paths, key, put, rekeyed } = await site();
    await put(bundleFor(key));
    fs.chmodSync(paths.key, 0o640);
    fs.chmodSync(paths.crt, 0o444);
    await put(await rekeyed(), { formats: ['combined'] });
    matchedPair(folder, 'example.com');
    expect([paths.key, paths.crt, paths.combined].map(modeOf)).toEqual([0o640, 0o444, 0o640]);
    const kept = Object.entries(contentsOf(folder)).filter(([name]) => /\.key\./.test(name));
    expect(kept).toEqual([[expect.stringMatching(/^example\.com\.key\.old-[\da-f]{12}$/), keyPem(key)]]);
    expect(modeOf(join(folder, kept[0]![0]))).toBe(0o600);
  });

  test('a rekey keeps the owner and the access control list', async (context) => {
    const [getfacl, setfacl] = ['getfacl', 'setfacl'].map((name) => needProgram(context, name, 'acl'));
    const { paths, key, put, rekeyed } = await site();
    await put(bundleFor(key));
    if (process.getuid?.() === 0) fs.chownSync(paths.key, 1234, 5678);
    execFileSync(setfacl!, ['-m', 'u:4321:r', paths.key]);
    const access = () => execFileSync(getfacl!, ['-np', paths.key], { encoding: 'utf8' });
    const before = access();
    await put(await rekeyed());
    expect(fs.readFileSync(paths.key, 'utf8')).not.toBe(keyPem(key));
    expect(access()).toBe(before);
  });

  test("a key that cannot keep its group is not opened to the writer's group", async (context) => {
    if (process.getuid?.() !== 0) context.skip('needs root, to act as another user');
    const { folder, paths } = await site();
    fs.chmodSync(folder, 0o777);
    fs.chownSync(paths.key, 1234, 5678);
    fs.chmodSync(paths.key, 0o640);
    const said = await runInPackage(`const { swapFiles } = await import('./dist/client/file-swap.js');
      process.setgroups([]); process.setgid(4321); process.setuid(1234);
      const file = { path: ${JSON.stringify(paths.key)}, content: Buffer.from('new'), holdsKey: true };
      await swapFiles([file], async () => {}, { warn: console.log });`);
    expect(said).toContain('cannot keep the owner and group');
    expect([fs.statSync(paths.key).gid, modeOf(paths.key)]).toEqual([4321, 0o600]);
  });

  test('a key that lies only inside a file to be replaced is kept, and so is the target of a link', async () => {
    const { folder, paths, key, put } = await site();
    const other = await generateKey('ecdsa');
    const { leaf } = bundleFor(other);
    const hidden = [keyPem(other) + certificatesPem([leaf]), encode(other, leaf, [], 'unknown').toString('latin1')];
    fs.writeFileSync(paths.crt, hidden[0]!);
    fs.writeFileSync(paths.p12, hidden[1]!, 'latin1');
    fs.writeFileSync(join(folder, 'target'), 'shared');
    fs.symlinkSync('target', paths.chain);
    await put(bundleFor(key), { formats: ['p12'], p12Password: 'new' });
    matchedPair(folder, 'example.com');
    expect(Object.values(contentsOf(folder))).toEqual(expect.arrayContaining([...hidden, 'shared']));
  });

  test('a key file that cannot be used is never taken for a missing one', async () => {
    const { paths, key } = await site();
    const encrypted = key.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'x' });
    for (const [content, reason] of [
      [encrypted, 'encrypted'],
      ['', 'empty'],
      [keyPem(key).slice(0, 90), 'no END line'],
    ]) {
      fs.writeFileSync(paths.key, content!);
      await expect(readKeys(paths)).rejects.toThrow(reason as string);
      await expect(storeKey(paths.key, key)).rejects.toMatchObject({ code: 'unwritable_file' });
    }
    fs.rmSync(paths.key);
    fs.symlinkSync('unmounted/key', paths.key);
    await expect(readKeys(paths)).rejects.toThrow('a link that leads nowhere');
  });

  test('killed at any step of a rekey, it loses no key, reloads no mismatch, and finishes next time', {
    timeout: 180_000,
  }, async () => {
    // Elsewhere than on Linux no program is run for each file's access control list, which is most of the time here.
    const platform = vi.spyOn(process, 'platform', 'get').mockReturnValue('freebsd');
    onTestFinished(() => platform.mockRestore());
    let steps = 0;
    for (let isDone = false; !isDone; steps++) {
      const { folder, layout, paths, key, put, rekeyed } = await site();
      await put(bundleFor(key), { formats: ['combined'] });
      const next = await rekeyed();
      const keys = [paths.key, paths.newKey].map((path) => fs.readFileSync(path, 'utf8'));
      const lasting = () => Object.entries(contentsOf(folder)).filter(([name]) => !/\.(draft|tmp)$/.test(name));
      const reload = { command: 'true', environment: process.env };
      let loaded = matchedPair(folder, 'example.com');
      const reloadNow = async () => {
        if ((await reloadIfOwed(layout, ['example.com'], reload)).length > 0)
          loaded = matchedPair(folder, 'example.com');
      };

      disk.left = steps;
      await put(next).catch(() => {});
      isDone = disk.left >= 0;
      disk.left = Infinity;
      expect(lasting().map(([, content]) => content)).toEqual(expect.arrayContaining(keys));
      await reloadNow();

      await put(next);
      await reloadNow();
      expect(loaded.raw).toEqual(next.leaf.der);
      expect(fs.readFileSync(paths.combined, 'utf8')).toBe(keys[1] + certificatesPem([next.leaf, ...next.chain]));
      expect(
        lasting()
          .flatMap(([name, content]) => (/\.key/.test(name) ? [content] : []))
          .sort(),
      ).toEqual(keys.sort());
    }
    expect(steps).toBeGreaterThan(20);
  });
});

test('a reload that fails or hangs stays owed, and the command sees no secret', async () => {
  const { folder, layout, key, put } = await site();
  const environment = { ...process.env, CERTWRIGHT_API_KEY: 'secret', OUT: join(folder, 'seen') };
  const run = (command: string, timeout?: number) =>
    reloadIfOwed(layout, ['example.com'], { command, environment, timeout });
  await put(bundleFor(key), { reload: { command: '', environment } });
  await expect(run('exit 3')).rejects.toThrow('exited with code 3');
  await expect(run('exec sleep 60', 50)).rejects.toThrow('timed out');
  expect(await run('echo "$CERTWRIGHT_CHANGED/$CERTWRIGHT_API_KEY" > "$OUT"')).toEqual(['example.com']);
  expect(contentsOf(folder).seen).toBe('example.com/\n');
  expect(await run('exit 3')).toEqual([]);
});

describe("a folder's lock", () => {
  const options = { reporter: recorder(), signal: new AbortController().signal };

  test('lets one run in at a time', async () => {
    const folder = scratchFolder();
    let inside = 0;
    const run = () =>
      withFolderLock(folder, options, async () => {
        const seen = ++inside;
        await pause(5);
        inside--;
        return seen;
      });
    expect(await Promise.all([run(), run(), run(), run(), run()])).toEqual([1, 1, 1, 1, 1]);
    expect(fs.readdirSync(folder)).toEqual([]);
  });

  test('holds against another process until that is killed', async () => {
    const folder = scratchFolder();
    const holder = `const { withFolderLock } = await import('./dist/client/folder-lock.js');
      await withFolderLock(process.argv[1], { signal: new AbortController().signal }, () => new Promise(() => console.log()));`;
    const child = spawn(process.execPath, ['--input-type=module', '-e', holder, folder], { cwd: PACKAGE });
    const enter = () => withFolderLock(folder, { ...options, patience: 0 }, async () => 'in');
    try {
      await once(child.stdout, 'data');
      await expect(enter()).rejects.toThrow(`another run (process ${child.pid})`);
    } finally {
      child.kill('SIGKILL');
    }
    await once(child, 'exit');
    expect(await enter()).toBe('in');
  });

  test('is taken from another machine only once that has fallen silent', async () => {
    const folder = scratchFolder();
    const claim = join(folder, '.certwright-lock.0123456789ab.99999999.00');
    fs.writeFileSync(claim, '');
    const enter = () => withFolderLock(folder, { ...options, patience: 0 }, async () => 'in');
    await expect(enter()).rejects.toMatchObject({ code: 'files_busy' });
    fs.utimesSync(claim, 0, 0);
    expect(await enter()).toBe('in');
  });
});

test('no name leads out of the folders', () => {
  const name = fc.string({ unit: fc.constantFrom(...'a.*/\\\0-／．％', '..', '%2f', 'com'), maxLength: 12 });
  fc.assert(
    fc.property(name, (typed) => {
      try {
        const paths = pathsOf({ keyDirectory: '/site', certDirectory: '/site' }, typed);
        return Object.values(paths).every((path) => /^[\w.*+-]+$/.test(relative('/site', path)));
      } catch (error) {
        return hasCode(error, 'bad_domain');
      }
    }),
  );
});

test('the names on disk are those of keys, waiting keys and chains', async () => {
  const folder = scratchFolder();
  const files = 'a.example.key star.b.example.key c.example.key.new d.example.chain.crt e.example.key.old-0 secret.key';
  for (const file of files.split(' ')) fs.writeFileSync(join(folder, file), '');
  const layout = { keyDirectory: folder, certDirectory: folder, wildcardFilename: 'star' };
  expect(await namesOnDisk(layout)).toEqual(['*.b.example', 'a.example', 'c.example', 'd.example']);
  expect(pathsOf(layout, '*.b.example').key).toBe(join(folder, 'star.b.example.key'));
});
