// The extensions of a CRL as a whole (RFC 5280 section 5.2).
import { contentOf, DerReader, decodeInteger, decodeOid, stringContent, Tag } from '../der.js';
import { distributionPointUris, readExtensions } from '../extensions.js';
import { type CrlFault, type CrlScope, crlFault, malformedCrl } from './crl.js';

const ISSUER_ALT_NAME = '2.5.29.18';
const CRL_NUMBER = '2.5.29.20';
const DELTA_INDICATOR = '2.5.29.27';
const ISSUING_DISTRIBUTION_POINT = '2.5.29.28';
const AUTHORITY_KEY_ID = '2.5.29.35';
const UNDERSTOOD = [ISSUER_ALT_NAME, CRL_NUMBER, DELTA_INDICATOR, ISSUING_DISTRIBUTION_POINT, AUTHORITY_KEY_ID];

const MAX_NUMBER_BYTES = 64;
const MAX_SCOPE_URLS = 64;
const MAX_URL_LENGTH = 2048;

export interface ListExtensions {
  number: bigint | undefined;
  scope: CrlScope;
  faults: CrlFault[];
}

/** Reads the `[0]` that ends a TBSCertList, if there is one. */
export function readListExtensions(field: Buffer | undefined, version: 1 | 2): ListExtensions {
  const found = field ? extensionsById(field) : new Map<string, never>();
  const faults: CrlFault[] = [];
  const unknown = [...found].find(([id, { critical }]) => critical && !UNDERSTOOD.includes(id))?.[0];
  if (unknown) {
    faults.push(
      crlFault('unknown_critical_extension', `it has the critical extension ${unknown}, which is not understood`),
    );
  }
  if (found.has(DELTA_INDICATOR)) faults.push(crlFault('delta', 'it is a delta CRL, which lists only recent changes'));

  const numberField = found.get(CRL_NUMBER);
  const digits = numberField && new DerReader(numberField.value).content(Tag.integer);
  if (digits && digits.length > MAX_NUMBER_BYTES) malformedCrl(`its CRL number is ${digits.length} bytes long`);
  if (version === 1) faults.push(crlFault('version_1', 'it is a version 1 CRL; RFC 5280 requires version 2'));
  if (version === 2 && !digits) faults.push(crlFault('no_number', 'it has no CRL number'));
  if (version === 2 && !found.has(AUTHORITY_KEY_ID)) {
    faults.push(crlFault('no_authority_key_id', 'it has no authority key identifier'));
  }

  const point = found.get(ISSUING_DISTRIBUTION_POINT);
  if (point && !point.critical) {
    faults.push(crlFault('scope_not_critical', 'its issuing distribution point is not marked critical'));
  }
  const scope = point ? readScope(point.value, faults) : { urls: undefined, only: undefined };
  return { number: digits && decodeInteger(digits), scope, faults };
}

function extensionsById(field: Buffer): Map<string, { critical: boolean; value: Buffer }> {
  const found = new Map<string, { critical: boolean; value: Buffer }>();
  const wrapper = new DerReader(field).enter(0xa0);
  for (const extension of readExtensions(field, wrapper.read(Tag.sequence))) {
    const id = decodeOid(contentOf(field, extension.id));
    if (found.has(id)) malformedCrl(`it has the extension ${id} twice`);
    found.set(id, { critical: extension.critical, value: stringContent(field, extension.value) });
  }
  wrapper.finish();
  return found;
}

// Section 5.2.5. Whatever is left unread could narrow the scope, so it is an error.
function readScope(value: Buffer, faults: CrlFault[]): CrlScope {
  const fields = new DerReader(value).enter();
  const flag = (tag: number): boolean => {
    const field = fields.optional(tag);
    return field !== undefined && contentOf(value, field).some((byte) => byte !== 0);
  };
  const unusable = (message: string): number => faults.push(crlFault('unusable_scope', message));

  const name = fields.optional(0xa0);
  const urls = name && distributionPointUris(value, name);
  const onlyUser = flag(0x81);
  const onlyCa = flag(0x82);
  if (fields.optional(0x83)) {
    faults.push(crlFault('some_reasons_only', 'it lists only certificates that were revoked for certain reasons'));
  }
  if (flag(0x84)) faults.push(crlFault('indirect', 'it is an indirect CRL, which the Web PKI does not allow'));
  if (flag(0x85)) unusable('it is for attribute certificates only');
  fields.finish();

  if (onlyUser && onlyCa) unusable('it claims to be only for subscribers and only for CAs');
  if (urls?.length === 0) unusable('its issuing distribution point has a name but no URL');
  if (urls && (urls.length > MAX_SCOPE_URLS || urls.some((url) => url.length > MAX_URL_LENGTH))) {
    unusable('its issuing distribution point has too many URLs, or one that is too long');
  }
  return { urls, only: onlyUser ? 'user' : onlyCa ? 'ca' : undefined };
}
