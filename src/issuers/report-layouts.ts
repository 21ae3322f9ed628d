// Tells CCADB's reports apart by their columns, and reads their rows.
import { parseCertificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { decodePem } from '../pki/pem.js';
import {
  cleanCaaDomains,
  cleanCrlUrls,
  cleanFingerprint,
  cleanHex,
  cleanInstructions,
  cleanName,
  cleanWebsite,
} from './cells.js';

/** A row of the records report. In all three kinds of row, an empty string means that the report does not say. */
export interface CaRecord {
  type: 'record';
  fingerprint: string;
  parent: string;
  /** Its certificate's name and its parent's. See `placeOf`. */
  place: string;
  owner: string;
  subordinateOwner: string;
  hasParentAudits: boolean;
  isRoot: boolean;
  isRevoked: boolean;
  isTrusted: boolean;
  fullCrls: string[];
  partitionedCrls: string[];
}

/** What matters of a row of the PEM report. */
export interface CaCertificate {
  type: 'certificate';
  fingerprint: string;
  /** In base64, as is the key. */
  subject: string;
  publicKey: string;
  keyId: string;
  notAfter: number;
}

/** A row of the CAA, problem reporting or CA information report. */
export interface Listing {
  type: 'listing';
  about: 'owner' | 'fingerprint' | 'keyId' | 'place';
  /** The owner's name, or else the fingerprint, key identifier or place of a certificate. */
  id: string;
  website: string;
  caaDomains: string[];
  problemReporting: string;
}

export type ReportRow = CaRecord | CaCertificate | Listing;

export interface Layout {
  kind: 'records' | 'PEM' | 'CAA identifiers' | 'problem reporting' | 'CA information';
  /** The heading of each column that is there and is read, by what it is read as. */
  columns: Record<string, string>;
  /** Null for a row that says nothing of use. For a damaged row, it throws or returns what is wrong with it. */
  read(cells: readonly string[]): ReportRow | string | null;
}

/** Headings are matched in lower case, as bare letters and digits, since their punctuation drifts between versions. */
const HEADINGS = {
  fingerprint: /^(?:certificate)?sha256fingerprint$/,
  parent: /^parentsha256fingerprint$/,
  name: /^(?:certificatename|intermediatecertificate(?:name)?)$/,
  parentName: /^parent(?:certificate)?name$/,
  owner: /^caowner(?:name)?$/,
  ownerOrName: /^caowner(?:or)?(?:intermediate)?certificate(?:name)?$/,
  subordinateOwner: /^subordinatecaowner$/,
  parentAudits: /^auditssameasparent$/,
  recordType: /^certificaterecordtype$/,
  revocation: /^revocationstatus$/,
  storeStatus: /^(?:apple|(?:google)?chrome|microsoft|mozilla)status$/,
  fullCrls: /fullcrl/,
  partitionedCrls: /partitionedcrl/,
  pem: /^x509certificatepem$/,
  keyId: /^subjectkeyidentifierhex$/,
  website: /^companywebsite$/,
  caaDomains: /^recognizedcaadomains$/,
  problemReporting: /^problemreporting(?:mechanisms?)?$/,
};

type Column = keyof typeof HEADINGS;
type Cell<Read extends readonly Column[]> = (column: Read[number]) => string;

const NAME_COLUMNS = ['fingerprint', 'name', 'parentName', 'owner', 'subordinateOwner'] as const;
const RECORD_COLUMNS = [
  ...NAME_COLUMNS,
  ...(['parent', 'parentAudits', 'recordType', 'revocation', 'storeStatus', 'fullCrls', 'partitionedCrls'] as const),
] as const;
const PEM_COLUMNS = ['fingerprint', 'pem'] as const;
const LISTING_COLUMNS = [...NAME_COLUMNS, 'ownerOrName', 'keyId', 'website', 'caaDomains', 'problemReporting'] as const;

/** Undefined if these are not the headings of a report. */
export function layoutOf(headings: readonly string[]): Layout | undefined {
  const plain = headings.map((heading) => heading.toLowerCase().replace(/[^a-z\d]/g, ''));
  const positions = new Map(
    Object.entries(HEADINGS).map(([column, pattern]) => [
      column,
      plain.flatMap((heading, position) => (pattern.test(heading) ? position : [])),
    ]),
  );
  const has = (column: Column): boolean => Boolean(positions.get(column)?.length);
  const headingOf = (column: Column): string => cleanName(headings[positions.get(column)?.[0] as number] as string);
  const layout = <Read extends readonly Column[]>(
    kind: Layout['kind'],
    columns: Read,
    read: (cell: Cell<Read>) => ReportRow | string | null,
  ): Layout => ({
    kind,
    columns: Object.fromEntries(columns.filter(has).map((column) => [column, headingOf(column)])),
    read: (cells) => read((column) => (positions.get(column) ?? []).map((position) => cells[position]).join('\n')),
  });

  const isListing = (has('caaDomains') || has('problemReporting')) && !has('fullCrls');
  if (!isListing && has('owner') && has('subordinateOwner') && has('fingerprint') && has('recordType')) {
    return layout('records', RECORD_COLUMNS, readRecord);
  }
  if (!isListing && has('pem') && has('fingerprint')) return layout('PEM', PEM_COLUMNS, readCertificate);
  if (!(['owner', 'ownerOrName', 'fingerprint', 'keyId'] as const).some(has)) return undefined;
  if (has('caaDomains'))
    return layout(has('website') ? 'CA information' : 'CAA identifiers', LISTING_COLUMNS, readListing);
  return has('problemReporting') ? layout('problem reporting', LISTING_COLUMNS, readListing) : undefined;
}

/** What a row is about, which stays the same from one day's report to the next. */
export const subjectOf = (row: ReportRow): string => (row.type === 'listing' ? row.id : row.fingerprint);

/** Some reports identify an intermediate certificate only by its name and its parent's. They drop quotation marks. */
function placeOf(name: string, parentName: string): string {
  return [name, parentName].map((text) => cleanName(text.replaceAll('"', '')).toLowerCase()).join('\n');
}

function readRecord(cell: Cell<typeof RECORD_COLUMNS>): CaRecord | string {
  const fingerprint = cleanFingerprint(cell('fingerprint'));
  const owner = cleanName(cell('owner'));
  if (!fingerprint) return 'has no SHA-256 fingerprint';
  if (!owner) return 'has no CA owner';
  return {
    type: 'record',
    fingerprint,
    parent: cleanFingerprint(cell('parent')),
    place: placeOf(cell('name'), cell('parentName')),
    owner,
    subordinateOwner: subordinateOwnerOf(cell, owner),
    hasParentAudits: /^true$/i.test(cleanName(cell('parentAudits'))),
    isRoot: /^root/i.test(cleanName(cell('recordType'))),
    isRevoked: /^(?:parent cert )?revoked$/i.test(cleanName(cell('revocation'))),
    isTrusted: /^\s*(?:included|trusted)\s*$/im.test(cell('storeStatus')),
    fullCrls: cleanCrlUrls(cell('fullCrls')),
    partitionedCrls: cleanCrlUrls(cell('partitionedCrls')),
  };
}

/** Some CAs put the name of one of their own certificates here, such as "IdenTrust Commercial Root CA 1". */
function subordinateOwnerOf(cell: Cell<typeof RECORD_COLUMNS>, owner: string): string {
  const text = cleanName(cell('subordinateOwner'));
  const isCertificateName = text === cleanName(cell('name')) || text === cleanName(cell('parentName'));
  return isCertificateName && text.startsWith(`${owner.split(' ')[0]} `) ? '' : text;
}

function readCertificate(cell: Cell<typeof PEM_COLUMNS>): CaCertificate | string {
  const der = decodePem(cell('pem'))[0]?.der;
  if (!der) return 'has no PEM certificate';
  const fingerprint = sha256Hex(der);
  if (fingerprint !== cleanFingerprint(cell('fingerprint'))) return 'has a certificate with another fingerprint';
  const certificate = parseCertificate(der);
  return {
    type: 'certificate',
    fingerprint,
    subject: certificate.subject.toString('base64'),
    publicKey: certificate.publicKey.toString('base64'),
    keyId: ifReadable(() => certificate.subjectKeyId?.toString('hex')) ?? '',
    notAfter: ifReadable(() => certificate.notAfter) ?? 0,
  };
}

/** A damaged field does not make a certificate any less its CA's. */
function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function readListing(cell: Cell<typeof LISTING_COLUMNS>): Listing | null {
  const name = cell('ownerOrName') || cell('name');
  const isOfCertificate = Boolean(cleanName(cell('parentName')) || cleanName(cell('name')));
  const owner = cleanName(cell('subordinateOwner')) || cleanName(cell('owner') || name);
  // A CA may call an intermediate "DigiCert", so a row about a certificate must never count as a row about an owner.
  const choices: [Listing['about'], string][] = [
    ['fingerprint', cleanFingerprint(cell('fingerprint'))],
    ['keyId', cleanHex(cell('keyId'))],
    isOfCertificate ? ['place', placeOf(name, cell('parentName'))] : ['owner', owner],
  ];
  const [about, id] = choices.find(([, value]) => value) ?? [];
  if (!about || !id) return null;
  return {
    type: 'listing',
    about,
    id,
    website: cleanWebsite(cell('website')),
    caaDomains: cleanCaaDomains(cell('caaDomains')),
    problemReporting: cleanInstructions(cell('problemReporting')),
  };
}
