// The sandbox's DNS. It has CAA records and nothing else.
import type { CaaRecord } from '../pki/caa.js';
import { answerFrom, caaAnswer, type DnsResponder } from './dns-server.js';

const record = (tag: string, value: string, flags = 0): CaaRecord => ({ flags, tag, value });

/** Every CA of the ordinary traffic, and no other. */
const USUAL = ['alder', 'birch', 'cedar', 'dogwood'].map((ca) => record('issue', `${ca}.example`));

const CAA = new Map<string, CaaRecord[] | 'SERVFAIL'>([
  ['example.com', [...USUAL, record('iodef', 'mailto:security@example.com')]],
  ['example.net', [...USUAL, record('issuewild', 'alder.example')]],
  [
    'strict.example',
    [
      record('issue', 'alder.example; accounturi=https://acme.alder.example/account/1; validationmethods=dns-01'),
      record('issuewild', ';'),
    ],
  ],
  [
    'mistakes.example',
    [record('issue', 'https://alder.example'), record('issue', 'birch.example'), record('isuewild', ';', 128)],
  ],
  ['servfail.example', 'SERVFAIL'],
]);

export const sandboxDns: DnsResponder = answerFrom(({ name, type }) => {
  const found = CAA.get(name) ?? [];
  if (found === 'SERVFAIL') return found;
  return type === 'CAA' ? found.map((data) => caaAnswer(name, data)) : [];
});
