// The sandbox's CAs in the form of the Common CA Database's reports.
import { formatTime } from '../core/time.js';
import { parseCertificate } from '../pki/certificate.js';
import { sha256Hex } from '../pki/hash.js';
import { encodePem } from '../pki/pem.js';
import { CA_OWNERS, type CaOwner, type SandboxCa } from './sandbox-cas.js';

type Row = Record<string, string>;

/** Each report's text, under the name that CCADB gives it. */
export function ccadbReports(cas: readonly SandboxCa[]): Record<string, string> {
  const known = cas.filter(({ profile }) => profile.owner);
  return {
    AllCertificateRecordsCSVFormatV5: csv(known.map((ca) => recordRow(ca, known))),
    AllCertificatePEMsCSVFormat: csv(known.map(pemRow)),
    CAInformationReportCSVFormat: csv(CA_OWNERS.map(informationRow)),
  };
}

/** As in the real reports, every field is quoted and the last row has no line break. */
function csv(rows: Row[]): string {
  return [Object.keys(rows[0] ?? {}), ...rows.map(Object.values)]
    .map((fields: string[]) => fields.map((field) => `"${field.replaceAll('"', '""')}"`).join(','))
    .join('\n');
}

const fingerprint = (ca: SandboxCa): string => sha256Hex(ca.authority.certificate).toUpperCase();
const date = (time: number): string => formatTime(time).slice(0, 10).replaceAll('-', '.');

/** The columns of V5, less those about audits, policies and ACME directories. */
function recordRow(ca: SandboxCa, known: readonly SandboxCa[]): Row {
  const { profile, parent, authority } = ca;
  const { notBefore, notAfter } = parseCertificate(authority.certificate);
  const recordId = (record: SandboxCa): string => `A${String(known.indexOf(record) + 1).padStart(6, '0')}`;
  const status = parent ? 'Trusted' : 'Included';
  const crlUrls = JSON.stringify(ca.crlUrls);
  return {
    'CA Owner': profile.owner?.name ?? '',
    'Salesforce Record ID': recordId(ca),
    'Certificate Name': profile.name.CN ?? '',
    'Parent Salesforce Record ID': parent ? recordId(parent) : '',
    'Parent Certificate Name': parent?.profile.name.CN ?? '',
    'Certificate Record Type': parent ? 'Intermediate Certificate' : 'Root Certificate',
    'Subordinate CA Owner': profile.subordinateOwner?.name ?? '',
    'Apple Status': status,
    'Chrome Status': status,
    'Microsoft Status': status,
    'Mozilla Status': status,
    'Status of Root Cert': 'Apple: Included; Google Chrome: Included; Microsoft: Included; Mozilla: Included',
    'Revocation Status': parent ? 'Not Revoked' : '',
    'SHA-256 Fingerprint': fingerprint(ca),
    'Parent SHA-256 Fingerprint': parent ? fingerprint(parent) : '',
    'Valid From (GMT)': date(notBefore),
    'Valid To (GMT)': date(notAfter),
    'Authority Key Identifier': parent?.authority.keyId.toString('base64') ?? '',
    'Subject Key Identifier': authority.keyId.toString('base64'),
    'Technically Constrained': 'false',
    'Trust Bits for Root Cert': parent ? '' : 'Client Authentication;Server Authentication',
    'EV OIDs for Root Cert': '',
    'Derived Trust Bits': parent ? 'Client Authentication;Server Authentication' : '',
    'JSON Array of All Full CRL URLs': profile.shards ? '' : crlUrls,
    'JSON Array of Partitioned CRLs': profile.shards ? crlUrls : '',
    'TLS Capable': 'True',
    'TLS EV Capable': 'False',
    'Code Signing Capable': 'False',
    'S/MIME Capable': 'False',
    Country: 'United States of America',
  };
}

function pemRow(ca: SandboxCa): Row {
  return {
    'SHA-256 Fingerprint': fingerprint(ca),
    'X.509 Certificate (PEM)': encodePem('CERTIFICATE', ca.authority.certificate).trimEnd(),
  };
}

function informationRow({ name, caaDomains }: CaOwner): Row {
  const [domain] = caaDomains;
  return {
    'CA Owner Name': name,
    'Organizational Type': 'Private Corporation',
    'Geographic Focus': 'Global',
    'Primary Market / Customer Base': 'A fictional CA in the Certwright sandbox.',
    'Company Website': `https://www.${domain}/`,
    'Recognized CAA Domains': caaDomains.join(', '),
    'Problem Reporting Mechanism': `revoke[at]${domain.replaceAll('.', '[dot]')}, https://www.${domain}/report`,
  };
}
