// A batch on its way to another thread. Two transferred buffers and one string cross many times as fast as objects.
import type { KeptEntry } from '../issuances/entry-filter.js';
import { NO_KEYS, type Sighting } from '../issuances/sighting.js';
import type { Form } from '../issuances/tables.js';
import type { ProvenBatch } from '../logs/entry-sink.js';
import { asBuffer } from '../pki/certificate.js';
import { HASH_SIZE } from '../pki/ct/merkle.js';

export interface PackedBatch extends Omit<ProvenBatch<never>, 'items'> {
  /** `WIDTH` for each entry. */
  numbers: Float64Array<ArrayBuffer>;
  /** The sightings' certificates, back to back. */
  certificates: ArrayBuffer;
  /** Each sighting's hash and then its names, which hold no line breaks and are parted by them. */
  text: string;
  /** The issuers' names and key hashes, each once. */
  issuers: (string | undefined)[];
  /** By the entry's place in the batch. */
  extras: Map<number, Extras>;
}

/** What few entries have. */
type Extras = Pick<KeptEntry, 'fault'> & Partial<Pick<Sighting, 'chainKeys' | 'signer' | 'signerName'>>;

const WIDTH = 11;
const NO_SIGHTING = -1;

export function packBatch({ items, ...batch }: ProvenBatch<KeptEntry>): PackedBatch {
  const bytes = Buffer.allocUnsafeSlow(items.reduce((sum, { sighting }) => sum + (sighting?.der.length ?? 0), 0));
  const numbers = new Float64Array(items.length * WIDTH);
  const extras = new Map<number, Extras>();
  const issuers = new Map<string | undefined, number>();
  const numberOf = (issuer: string | undefined): number =>
    issuers.get(issuer) ?? issuers.set(issuer, issuers.size).size - 1;
  let text = '';
  let end = 0;
  for (let place = 0; place < items.length; place++) {
    const { index, sighting, fault } = items[place] as KeptEntry;
    let at = place * WIDTH;
    numbers[at++] = index;
    numbers[at++] = sighting?.form ?? NO_SIGHTING;
    if (!sighting) {
      extras.set(place, { fault });
      continue;
    }
    const { der, chainKeys, signer, signerName, dnsNames } = sighting;
    if (fault || chainKeys.length > 0 || signer || signerName !== undefined) {
      extras.set(place, { fault, chainKeys, signer, signerName });
    }
    bytes.set(der, end);
    end += der.length;
    text += sighting.tbsHash + dnsNames.join('\n');
    numbers[at++] = end;
    numbers[at++] = text.length;
    numbers[at++] = sighting.serialKey;
    numbers[at++] = sighting.keyPrefix;
    numbers[at++] = sighting.notBefore;
    numbers[at++] = sighting.notAfter;
    numbers[at++] = sighting.loggedAt ?? Number.NaN;
    numbers[at++] = numberOf(sighting.issuerName);
    numbers[at++] = numberOf(sighting.issuerKeyHash);
  }
  return { ...batch, numbers, certificates: bytes.buffer, text, issuers: [...issuers.keys()], extras };
}

export function unpackBatch(packed: PackedBatch): ProvenBatch<KeptEntry> {
  const { numbers, certificates, text, issuers, extras: allExtras, ...batch } = packed;
  const items: KeptEntry[] = [];
  let derStart = 0;
  let textStart = 0;
  let at = 0;
  const next = (): number => numbers[at++] as number;
  for (; at < numbers.length; at = items.length * WIDTH) {
    const extras = allExtras.get(items.length);
    const index = next();
    const form = next();
    // A Buffer arrives as a plain Uint8Array.
    const fault = extras?.fault && { ...extras.fault, leafInput: asBuffer(extras.fault.leafInput) };
    if (form === NO_SIGHTING) {
      items.push({ index, sighting: undefined, fault });
      continue;
    }
    const derEnd = next();
    const textEnd = next();
    const namesStart = textStart + HASH_SIZE;
    const sighting: Sighting = {
      tbsHash: text.slice(textStart, namesStart),
      form: form as Form,
      der: Buffer.from(certificates, derStart, derEnd - derStart),
      serialKey: next(),
      keyPrefix: next(),
      dnsNames: namesStart < textEnd ? text.slice(namesStart, textEnd).split('\n') : [],
      notBefore: next(),
      notAfter: next(),
      loggedAt: orNull(next()),
      issuerName: issuers[next()] as string,
      issuerKeyHash: issuers[next()],
      chainKeys: extras?.chainKeys?.map(asBuffer) ?? NO_KEYS,
      signerName: extras?.signerName,
      signer: extras?.signer && asBuffer(extras.signer),
    };
    derStart = derEnd;
    textStart = textEnd;
    items.push({ index, sighting, fault });
  }
  return { ...batch, items };
}

const orNull = (value: number): number | null => (Number.isNaN(value) ? null : value);
