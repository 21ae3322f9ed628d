import { expect, onTestFinished, test } from 'vitest';
import { refreshCcadb } from '../../src/issuers/ccadb.js';
import { HttpClient } from '../../src/net/http-client.js';
import { evaluateCaa } from '../../src/pki/caa.js';
import { reportCaa } from '../../src/watch/caa-report.js';
import { findCaaMistakes } from '../../src/watch/caa-review.js';
import { suggestCaa } from '../../src/watch/caa-suggestion.js';
import { openSandbox } from '../sandbox/monitor.js';
import { caa } from '../support/dns.js';
import { newWorld } from '../support/world.js';

test.for<[string, RegExp]>([
  ['0 issue letsencrypt.org.', /authorizes nobody; remove the final dot/],
  ['0 issue "ca.example"', /quotation marks/],
  ['0 issuewild https://ca.example/', /not a URL/],
  ['0 issue a.example, b.example', /a record of its own/],
  ['0 issue ca.example; a=b;', /final semicolon/],
  ['0 issue ca.example; accounturi=urn:a; accounturi=urn:b', /more than one accounturi/],
  ['0 issue ca.example; validationmethod=dns-01', /did you mean "validationmethods"/],
  ['0 issue open.example; validationmethods=dns-01', /conditions have no effect/],
  ['0 isue ca.example', /CAs ignore it; did you mean "issue"/],
  ['128 tbs x', /no CA may issue/],
  ['1 issue ca.example', /reserved flag/],
  ['0 iodef security@example.com', /mailto:/],
])('%s is a mistake', ([text, problem]) => {
  const sound = ['0 issue open.example', '128 issuewild open.example; accounturi=urn:a', '0 iodef mailto:a@b.test'];
  expect(findCaaMistakes([...sound, text].map(caa))).toEqual([
    { record: caa(text), problem: expect.stringMatching(problem) },
  ]);
});

test.for(['sqlite', 'postgres'] as const)('records are suggested from the index on %s', async (engine, context) => {
  const world = await newWorld(context, engine);
  const { database, clock } = world;
  const sandbox = await openSandbox({ clock });
  for (const [ca, ...names] of [
    ['alder', 'mine.test', '*.mine.test'],
    ['alder', 'a.mine.test', '*.theirs.test'],
    ['alder', 'b.mine.test'],
    ['birch', 'mine.test'],
    ['elm', '*.a.mine.test'],
    ['unlisted', 'c.mine.test'],
  ]) {
    await sandbox.issue({ ca, names });
  }
  await sandbox.issue({ ca: 'cedar', names: ['mine.test'], notBefore: 0 });
  const { logListUrl, ccadbUrls: ccadb } = sandbox;
  await world.sync({ logs: [logListUrl], watch: ['mine.test'], keepExpired: true, revocation: false });
  const http = new HttpClient({ loopbackOnly: true });
  onTestFinished(() => http.close());
  await refreshCcadb({ ...world, http }, ccadb, new AbortController().signal);

  const suggest = async (domain: string, ...current: string[]) => {
    const { seen, records, dropped } = await suggestCaa(database, domain, current.map(caa), clock());
    return {
      seen: seen.map((ca) => [ca.caaDomains[0], ca.certificates, ca.wildcard, ca.refused]),
      records: records.map(({ tag, value, refusedNow }) => `${refusedNow ? 'NOT ' : ''}${tag} ${value}`),
      active: records.filter(({ refusedNow }) => !refusedNow),
      dropped,
    };
  };
  expect(await suggest('mine.test')).toMatchObject({
    seen: [
      ['alder.example', 3, 1, 0],
      ['birch.example', 1, 0, 0],
      ['elm.example', 1, 1, 0],
      [undefined, 1, 0, 0],
    ],
    records: ['issue alder.example', 'issue birch.example', 'issuewild alder.example', 'issuewild elm.example'],
  });
  expect((await suggest('b.mine.test')).records).toEqual(['issue alder.example', 'issuewild ;']);
  expect(await suggest('c.mine.test')).toMatchObject({ seen: [[undefined, 1, 0, 0]], records: [] });

  const pinned = 'issue alder.example; accounturi=urn:a';
  const current = [
    `0 ${pinned}`,
    '0 issue birchcerts.example',
    '0 issue old.example',
    '0 issuewild ;',
    '0 iodef mailto:a',
  ];
  expect(await suggest('mine.test', ...current)).toMatchObject({
    seen: [
      ['alder.example', 3, 1, 1],
      ['birch.example', 1, 0, 0],
      ['elm.example', 1, 1, 1],
      [undefined, 1, 0, undefined],
    ],
    records: [
      pinned,
      'issue birchcerts.example',
      'issuewild ;',
      'NOT issuewild alder.example',
      'NOT issuewild elm.example',
      'iodef mailto:a',
    ],
    dropped: ['old.example'],
  });

  // Publishing the suggestion never lets in a CA that is kept out now.
  for (const set of [['0 issue ;'], ['0 issue alder.example'], ['0 issuewild birch.example'], ['128 x y'], current]) {
    const { active } = await suggest('mine.test', ...set);
    for (const ca of ['alder', 'birch', 'elm', 'other']) {
      for (const wildcard of [false, true]) {
        const question = { wildcard, caaDomains: [`${ca}.example`, `${ca}certs.example`] };
        if (evaluateCaa(set.map(caa), question).outcome !== 'forbidden') continue;
        expect(evaluateCaa(active, question).outcome, `${ca} under ${set}`).toBe('forbidden');
      }
    }
  }

  const report = await reportCaa(database, 'mine.test', { domain: 'test', records: current.map(caa) }, clock());
  expect(report.ordinary.allowed).toEqual([
    { caa_domain: 'alder.example', cas: [expect.stringContaining('Alder')], conditions: ['for the account urn:a'] },
    { caa_domain: 'birchcerts.example', cas: [expect.stringContaining('Birch')], conditions: [] },
    { caa_domain: 'old.example', cas: [], conditions: [] },
  ]);
  expect(report.records[1]!.text).toBe('test. IN CAA 0 issue "birchcerts.example"');
  expect(report.suggestion!.records[1]!.text).toBe('mine.test. IN CAA 0 issue "birchcerts.example"');
});
