// Turns a CRL file into DER piece by piece, whether it is DER already or PEM amid other text.
import { Tag } from '../der.js';
import { malformedCrl } from './crl.js';

const BEGIN = /-----BEGIN (?:X509 )?CRL-----/;
const LONGEST_BEGIN = '-----BEGIN X509 CRL-----'.length;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;
const OPENING_LENGTH = 256;
const NOTHING = Buffer.alloc(0);

export class PemStream {
  private state: 'start' | 'der' | 'before' | 'inside' | 'after' = 'start';
  /** Text that cannot be dealt with until more has come. */
  private held = '';
  private opening = '';
  private isPadded = false;

  get isPem(): boolean {
    return this.state !== 'der';
  }

  decode(chunk: Buffer): Buffer {
    if (this.state === 'start' && chunk.length > 0) this.state = chunk[0] === Tag.sequence ? 'der' : 'before';
    if (this.state === 'der' || this.state === 'start') return chunk;
    // Without its zero bytes, ASCII in UTF-16 is ASCII.
    let text = chunk.toString('latin1').replaceAll('\0', '');
    if (this.opening.length < OPENING_LENGTH) this.opening += text.slice(0, OPENING_LENGTH - this.opening.length);
    text = this.held + text;

    if (this.state === 'before') {
      const begin = BEGIN.exec(text);
      this.held = text.slice(-LONGEST_BEGIN);
      if (!begin) return NOTHING;
      text = text.slice(begin.index + begin[0].length);
      this.state = 'inside';
    }
    let der: Buffer = NOTHING;
    if (this.state === 'inside') {
      const end = text.indexOf('-');
      if (end < 0) return this.decodeBase64(text, false);
      der = this.decodeBase64(text.slice(0, end), true);
      text = text.slice(end);
      this.state = 'after';
    }
    if (BEGIN.test(text)) malformedCrl('it holds more than one CRL');
    this.held = text.slice(-LONGEST_BEGIN);
    return der;
  }

  finish(): void {
    if (this.state === 'start') malformedCrl('it is empty');
    if (this.state === 'inside') malformedCrl('it is cut short: its PEM block has no END line');
    if (this.state !== 'before') return;
    const label = /-----BEGIN ([A-Z0-9 ]{1,40})-----/.exec(this.opening)?.[1];
    if (label) malformedCrl(`it is a PEM ${label}, not a CRL`);
    malformedCrl(/^\W*<[!?a-z]/i.test(this.opening) ? 'it is a web page, not a CRL' : 'it is not a CRL in DER or PEM');
  }

  private decodeBase64(text: string, isLast: boolean): Buffer {
    const compact = text.replace(/[ \t\r\n]+/g, '');
    const whole = isLast ? compact : compact.slice(0, compact.length & ~3);
    this.held = compact.slice(whole.length);
    if (!BASE64.test(whole) || (this.isPadded && whole !== '')) malformedCrl('its PEM block is not valid base64');
    this.isPadded ||= whole.endsWith('=');
    return Buffer.from(whole, 'base64');
  }
}
