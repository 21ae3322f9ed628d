// Times the decoding of PKCS#12 files beside node-forge. The keys are RSA, since node-forge reads no others.
import { generateKeyPairSync } from 'node:crypto';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import forge from 'node-forge';
import { decodeAll, decodeAllAsync, encode, encodeTrustStore } from '../dist/exports/pkcs12.js';
import { TestAuthority } from '../dist/sandbox/authority.js';
import { median } from './measure.mjs';

const PASSWORD = 'benchmark';

function makeFiles() {
  const ca = TestAuthority.root({ key: 'RSA-2048' }).subordinate({ key: 'RSA-2048' });
  const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const fields = { publicKey: publicKey.export({ type: 'spki', format: 'der' }), notBefore: 0, notAfter: Date.now() };
  const issue = (n) => ca.issue({ ...fields, dnsNames: [`host${n}.example.com`] }).certificate;
  const identity = (options) => encode(privateKey, issue(0), ca.chain, PASSWORD, options);
  const many = Array.from({ length: 150 }, (_, n) => issue(n));
  return [
    { name: 'modern', file: identity(), items: 4, rounds: 31 },
    { name: 'legacy-des', file: identity({ profile: 'legacy-des' }), items: 4, rounds: 31 },
    { name: 'legacy-rc2', file: identity({ profile: 'legacy-rc2' }), items: 4, rounds: 31 },
    { name: 'trust store of 150', file: encodeTrustStore(many, PASSWORD), items: 150, rounds: 15 },
    {
      name: 'legacy-rc2, 600,000 iterations',
      file: identity({ profile: 'legacy-rc2', iterations: 600_000 }),
      items: 4,
      rounds: 1,
    },
  ];
}

/** Each gives the number of keys and certificates that it decoded. */
const READERS = [
  (file) => {
    const { keys, certificates } = decodeAll(file, PASSWORD);
    return keys.length + certificates.length;
  },
  (file) => {
    const { safeContents } = forge.pkcs12.pkcs12FromAsn1(forge.asn1.fromDer(file.toString('binary')), PASSWORD);
    return safeContents.flatMap(({ safeBags }) => safeBags).filter(({ key, cert }) => key ?? cert).length;
  },
];

export async function run() {
  const files = makeFiles();
  console.log(`${'Decoding PKCS#12'.padEnd(32)}  Certwright  node-forge`);
  for (const { name, file, items, rounds } of files) {
    const times = READERS.map(() => []);
    // The readers take turns, so that other load on the machine falls on both.
    for (let round = 0; round < rounds; round++) {
      for (const [i, read] of READERS.entries()) {
        const began = performance.now();
        if (read(file) !== items) throw new Error(`reader ${i} missed part of ${name}`);
        times[i].push(performance.now() - began);
      }
    }
    const [ours, theirs] = times.map(median);
    const cells = [ours, theirs].map((time) => `${time.toFixed(1)} ms`.padStart(12)).join('');
    console.log(`${name.padEnd(32)}${cells}  ${(theirs / ours).toFixed(1)} times as fast`);
  }

  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  await sleep(10);
  await decodeAllAsync(files.at(-1).file, PASSWORD);
  await sleep(10);
  delay.disable();
  const [usual, longest] = [delay.percentile(50), delay.max].map((time) => (time / 1e6).toFixed(1));
  console.log(`decodeAllAsync of the last held the event loop ${usual} ms at a time, and ${longest} ms at most`);
}
