import { CertwrightError } from '../core/errors.js';
import { lineAt } from '../core/text.js';

export interface PemBlock {
  label: string;
  der: Buffer;
}

const BOUNDARY = /-----(BEGIN|END) ([A-Z0-9 #.]{1,60})-----/g;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

/** Decodes base64 that may be wrapped, indented, quoted in a mail, or copied out of a JSON string. */
export function decodeBase64(text: string): Buffer | undefined {
  const compact = text
    .replace(/\\u(00[0-7][0-9a-f])/gi, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)))
    .replace(/\\{1,2}(?:[nrt]|(?=\/))|[\s>\u200b]/g, '');
  return BASE64.test(compact) && compact.length % 4 !== 1 ? Buffer.from(compact, 'base64') : undefined;
}

/** Finds the PEM blocks (RFC 7468) amid any other text. A block that is cut short or damaged is an error. */
export function decodePem(text: string): PemBlock[] {
  const blocks: PemBlock[] = [];
  let open: { label: string; start: number; from: number } | undefined;
  const damaged = (label: string, start: number, fault: string): CertwrightError =>
    new CertwrightError('malformed_pem', `the ${label} block at line ${lineAt(text, start)} ${fault}`);

  for (const { 0: line, 1: kind, 2: label = '', index } of text.matchAll(BOUNDARY)) {
    if (kind === 'BEGIN') {
      if (open) break;
      open = { label, start: index, from: index + line.length };
    } else if (open) {
      // Old encrypted keys have RFC 1421 headers before the data.
      const der = decodeBase64(text.slice(open.from, index).replace(/(?:Proc-Type|DEK-Info):.*/g, ''));
      if (!der) throw damaged(open.label, open.start, 'is not valid base64');
      blocks.push({ label: open.label, der });
      open = undefined;
    }
  }
  if (open) throw damaged(open.label, open.start, 'has no END line');
  return blocks;
}

export function encodePem(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}
