// The attributes of a bag (RFC 7292 section 4.2).
import { asBuffer } from '../certificate.js';
import { DerReader, Tag } from '../der.js';
import { element, elementOf, octetString, oid, sequence } from '../der-writer.js';
import { decodeString } from '../distinguished-name.js';
import type { Budget } from './limits.js';
import { utf16be } from './password.js';
import { fieldsOf, Id, readOctets } from './syntax.js';

export interface Attributes {
  /** What Java calls the alias. It comes from the file, so treat it as any outside text. */
  friendlyName?: string | undefined;
  localKeyId?: Buffer | undefined;
  /** The rest in DER, such as the name of a Windows key provider. */
  otherAttributes?: readonly Buffer[] | undefined;
}

/** Reads the attributes that end a bag, if it has any. */
export function readAttributes(bag: DerReader, budget: Budget): Attributes {
  const otherAttributes: Buffer[] = [];
  const attributes: Attributes = { friendlyName: undefined, localKeyId: undefined, otherAttributes };
  for (const list = bag.done ? bag : bag.enter(Tag.set); !list.done; ) {
    budget.countItem();
    const der = list.encoding(Tag.sequence);
    const fields = fieldsOf(der);
    const id = fields.oid();
    const values = fields.enter(Tag.set);
    if (values.done) continue;
    // Windows counts the terminator as part of a name.
    if (id === Id.friendlyName) attributes.friendlyName = decodeString(der, values.read())?.replace(/\0$/, '');
    else if (id === Id.localKeyId) attributes.localKeyId = readOctets(values);
    else otherAttributes.push(der);
  }
  return attributes;
}

const isTrustMark = (der: Buffer): boolean => new DerReader(der).enter().oid() === Id.javaTrustedUsage;

export const isTrusted = ({ otherAttributes = [] }: Attributes): boolean => otherAttributes.some(isTrustMark);

/** The SET that ends a bag, or nothing. A trust mark that is there already is kept, as it may name fewer uses. */
export function encodeAttributes(attributes: Attributes, trusted = isTrusted(attributes)): Buffer {
  const { friendlyName, localKeyId, otherAttributes = [] } = attributes;
  const attribute = (id: string, value: Buffer): Buffer => sequence(oid(id), element(Tag.set, value));
  const list = otherAttributes.map(asBuffer).filter((der) => trusted || !isTrustMark(der));
  if (friendlyName !== undefined) list.push(attribute(Id.friendlyName, element(Tag.bmpString, utf16be(friendlyName))));
  if (localKeyId) list.push(attribute(Id.localKeyId, octetString(localKeyId)));
  if (trusted && !isTrusted(attributes)) list.push(attribute(Id.javaTrustedUsage, oid(Id.anyExtendedKeyUsage)));
  return list.length > 0 ? elementOf(Tag.set, list.sort(Buffer.compare)) : Buffer.alloc(0);
}
