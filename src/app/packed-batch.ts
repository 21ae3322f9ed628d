// A batch on its way to another thread. A flat list and one transferred buffer cross several times as fast as objects.
import type { KeptEntry } from '../issuances/entry-filter.js';
import type { Sighting } from '../issuances/sighting.js';
import type { ProvenBatch } from '../logs/entry-sink.js';
import { asBuffer } from '../pki/certificate.js';

export interface PackedBatch extends ProvenBatch<unknown> {
  /** The sightings' certificates, back to back. */
  certificates: ArrayBuffer;
}

/** What few entries have. */
type Extras = Pick<KeptEntry, 'fault'> & Partial<Pick<Sighting, 'chainKeys' | 'signer' | 'signerName'>>;

const NO_KEYS: readonly Buffer[] = [];

export function packBatch(batch: ProvenBatch<KeptEntry>): PackedBatch {
  const bytes = Buffer.allocUnsafeSlow(batch.items.reduce((sum, { sighting }) => sum + (sighting?.der.length ?? 0), 0));
  const items: unknown[] = [];
  let at = 0;
  for (const { index, sighting, fault } of batch.items) {
    if (!sighting) {
      items.push(index, { fault }, undefined);
      continue;
    }
    const { der, chainKeys, signer, signerName, dnsNames } = sighting;
    const hasExtras = fault || chainKeys.length > 0 || signer || signerName !== undefined;
    bytes.set(der, at);
    at += der.length;
    items.push(index, hasExtras ? { fault, chainKeys, signer, signerName } : undefined, at);
    items.push(sighting.tbsHash, sighting.form, sighting.serialKey, sighting.keyPrefix);
    items.push(sighting.notBefore, sighting.notAfter, sighting.loggedAt, sighting.issuerName, sighting.issuerKeyHash);
    items.push(dnsNames.length);
    for (const name of dnsNames) items.push(name);
  }
  return { ...batch, items, certificates: bytes.buffer };
}

export function unpackBatch({ certificates, items: fields, ...batch }: PackedBatch): ProvenBatch<KeptEntry> {
  const items: KeptEntry[] = [];
  let position = 0;
  let at = 0;
  const next = <T>(): T => fields[position++] as T;
  const names = (count: number): string[] => {
    position += count;
    return fields.slice(position - count, position) as string[];
  };
  while (position < fields.length) {
    const index = next<number>();
    const extras = next<Extras | undefined>();
    const end = next<number | undefined>();
    // A Buffer arrives as a plain Uint8Array.
    const fault = extras?.fault && { ...extras.fault, leafInput: asBuffer(extras.fault.leafInput) };
    const sighting: Sighting | undefined =
      end === undefined
        ? undefined
        : {
            der: Buffer.from(certificates, at, end - at),
            tbsHash: next(),
            form: next(),
            serialKey: next(),
            keyPrefix: next(),
            notBefore: next(),
            notAfter: next(),
            loggedAt: next(),
            issuerName: next(),
            issuerKeyHash: next(),
            dnsNames: names(next()),
            chainKeys: extras?.chainKeys?.map(asBuffer) ?? NO_KEYS,
            signerName: extras?.signerName,
            signer: extras?.signer && asBuffer(extras.signer),
          };
    at = end ?? at;
    items.push({ index, sighting, fault });
  }
  return { ...batch, items };
}
