// The command against a server whose CA is Pebble, which takes names from the CSR's SANs alone.
import { expect, test } from 'vitest';
import { startWorld } from '../proof/world.js';
import { runCommand, startCommand } from '../support/command.js';
import { scratchFolder } from '../support/scratch.js';
import { contentsOf, matchedPair } from './kit.js';

test('doing just what buy prints gets a certificate, and a failure shows why and changes no file', {
  timeout: 180_000,
}, async (context) => {
  const { url, newUser, rig, web } = await startWorld(context, 'sqlite');
  const cwd = scratchFolder();
  const options = { cwd, env: { CERTWRIGHT_SERVER: url, CERTWRIGHT_API_KEY: (await newUser('alice')).secret } };
  const names = ['*.example.com', 'example.com', 'shop.example.com'];
  const buying = startCommand(['cert', 'buy', ...names, '--approval', 'shop.example.com=http'], options);

  const [name, , type, value] = (await buying.said(/^ {2}(\S+ IN NS \S+)$/m)).split(' ') as [
    string,
    string,
    string,
    string,
  ];
  const target = await buying.said(/proxy_pass (\S+)\/\.well-known\/acme-challenge\/;/);
  await buying.said(/shop\.example\.com must proxy/);
  await rig.publish({ name, type, value });
  web.proxies.set('shop.example.com', target);
  expect(await buying.done, buying.output.stderr).toMatchObject({ code: 0 });
  const leaf = matchedPair(cwd, '*.example.com');
  expect(leaf.issuer).toContain('Pebble');
  expect(leaf.subjectAltName!.split(', ').sort()).toEqual(names.map((each) => `DNS:${each}`));

  // The proxy passes the server's own check, and is gone after the first of Pebble's three requests.
  const before = contentsOf(cwd);
  web.proxies.set('new.example.com', target);
  web.onValidation = async () => void web.proxies.delete('new.example.com');
  const failed = await runCommand(
    ['cert', 'rekey', '*.example.com', '--add-name', 'new.example.com', '--approval', 'new.example.com=http'],
    options,
  );
  expect(failed.code).toBe(1);
  expect(failed.stderr).toMatch(/warning: renewals will also ask for new\.example\.com/);
  expect(failed.stderr).toMatch(/error: .*could not validate .*404.* Next: /);
  expect(contentsOf(cwd)).toEqual({ ...before, '*.example.com.key.new': expect.stringContaining('PRIVATE KEY') });
});
