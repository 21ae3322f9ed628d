// What `inspect` prints about a certificate, as rows of a label and a text.
import type { Findings, RevocationAnswer } from '../app/inspection.js';
import { formatTime } from '../core/time.js';
import type { IssuanceJson } from '../issuances/issuance-json.js';
import type { Certificate } from '../pki/certificate.js';
import { formatName } from '../pki/distinguished-name.js';
import { reasonName } from '../pki/revocation-reason.js';

export function certificateRows(issuance: IssuanceJson, certificate: Certificate): string[][] {
  const { pubkey, not_before, not_after } = issuance;
  const validity =
    Date.parse(not_after) < Date.now() ? ' (expired)' : Date.parse(not_before) > Date.now() ? ' (not yet valid)' : '';
  return [
    ['Type', issuance.cert?.type === 'precert' ? 'precertificate' : 'certificate'],
    ['Names', issuance.dns_names?.join(', ') || 'none'],
    ['Subject', formatName(certificate.subject) || 'empty'],
    ['Issuer field', issuance.issuer?.name ?? ''],
    ...(issuance.issuer?.operator ? [['Issuer', issuance.issuer.friendly_name]] : []),
    ['Valid', `${not_before} to ${not_after}${validity}`],
    [
      'Key',
      pubkey?.type === 'rsa'
        ? `RSA, ${pubkey.bit_length} bits`
        : pubkey?.type === 'ecdsa'
          ? `ECDSA, ${pubkey.curve}`
          : 'another type',
    ],
    ['Serial', certificate.serial.toString('hex')],
    ['cert_sha256', issuance.cert_sha256],
    ['tbs_sha256', issuance.tbs_sha256],
    ['pubkey_sha256', issuance.pubkey_sha256 ?? ''],
  ];
}

export function answerRows(findings: Findings): string[][] {
  const { issuer, revocation } = findings;
  const [first, ...rest] = contactLines(findings);
  return [
    ['Who issued it?', issuedBy(findings)],
    ['', `Its issuer field says ${issuer.nameText || 'nothing'}.`],
    ['Is it revoked?', revokedText(revocation)],
    ['Whom do I ask to revoke it?', first ?? ''],
    ...rest.map((line) => ['', line]),
  ];
}

/** A sentence may end in a name such as "Acme, Inc." */
const sentence = (text: string): string => (text.endsWith('.') ? text : `${text}.`);

function issuedBy({ issuer: { friendlyName, operator }, doubt }: Findings): string {
  if (!operator) return sentence(`Unknown: ${doubt}`);
  return sentence(operator.name === friendlyName ? friendlyName : `${friendlyName}, run by ${operator.name}`);
}

function revokedText(answer: RevocationAnswer): string {
  if (!answer.status) return sentence(`Unknown: ${answer.reason}`);
  const { revocation } = answer.status;
  const verdict = revocation ? `YES, since ${formatTime(revocation.time)} (${reasonName(revocation.reason)})` : 'No';
  return `${verdict}, says ${answer.source}`;
}

function contactLines({ issuer: { operator, problemReporting } }: Findings): string[] {
  if (!operator) return ['Unknown, since its issuer is.'];
  const instructions = (problemReporting ?? '').split('\n').filter((line) => line.trim() !== '');
  if (instructions.length > 0) return [`${operator.name}:`, ...instructions];
  return [sentence(operator.name), `CCADB has no instructions${operator.website ? `; try ${operator.website}` : '.'}`];
}
