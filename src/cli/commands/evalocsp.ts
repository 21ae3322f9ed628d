// Stands in for the evalocsp of SSLMate's ocsputil, whose output and exit codes scripts rely on.
import type { Command } from 'commander';
import { createHttpClient } from '../../app/network.js';
import { NETWORK_SETTINGS } from '../../app/settings.js';
import { CertwrightError } from '../../core/errors.js';
import { readUserFile } from '../../core/files.js';
import { jsonLine } from '../../core/text.js';
import type { HttpClient } from '../../net/http-client.js';
import type { Certificate } from '../../pki/certificate.js';
import { readCertificatePair } from '../../pki/ocsp/certificate-pair.js';
import { isSignedBy } from '../../pki/signature.js';
import { type Evaluation, evaluate } from '../../revocation/ocsp-client.js';
import { addSettings, readSettings } from '../setting-sources.js';
import type { Terminal } from '../terminal.js';

const HELP = `
Standard input holds a certificate and then its issuer, in PEM. The exit code
is 0 whenever both can be read: a fault of the responder is in the field "error".

Example:
  certwright evalocsp < fullchain.pem`;

export function define(command: Command, terminal: Terminal): void {
  addSettings(command, { Network: NETWORK_SETTINGS })
    .description("query a certificate's OCSP responder, and say how well it answered")
    .option('--json', 'print JSON, as it always does')
    .addHelpText('after', HELP)
    .action(async () => {
      const http = createHttpClient(await readSettings(command));
      await evaluateInput(http, terminal).finally(() => http.close());
    });
}

async function evaluateInput(http: HttpClient, terminal: Terminal): Promise<void> {
  if (process.stdin.isTTY) terminal.info('Paste a certificate and then its issuer, and press Ctrl-D.');
  const [certificate, issuer] = readInput(await readUserFile('-'));
  // A precertificate may come from a signing certificate that stands below the issuer.
  if (!certificate.isPrecertificate && !isSignedBy(certificate, issuer.publicKey)) {
    terminal.warn('the second certificate does not seem to have issued the first; check their order');
  }
  const evaluation = await evaluate(certificate.der, issuer.subject, issuer.publicKey, { http, trusted: true });
  await terminal.write(evaluationJson(evaluation));
}

function readInput(input: Buffer): [Certificate, Certificate] {
  try {
    return readCertificatePair(input);
  } catch (cause) {
    if (!(cause instanceof CertwrightError)) throw cause;
    throw new CertwrightError(cause.code, `standard input: ${cause.message}`, { cause });
  }
}

function evaluationJson({ error, requestBytes, responderUrl, responseBytes, responseTimeMs = 0 }: Evaluation): string {
  const fields = Object.entries({
    error: error?.message,
    request_bytes: requestBytes?.toString('base64'),
    responder_url: responderUrl,
    response_bytes: responseBytes?.toString('base64'),
    response_time: goDuration(responseTimeMs),
  });
  return `{\n${fields.map(([name, value]) => `\t"${name}": ${jsonLine(value ?? null)}`).join(',\n')}\n}\n`;
}

/** As Go prints a time.Duration, such as `153.2ms` or `1m0.5s`. */
export function goDuration(milliseconds: number): string {
  const nanoseconds = Math.round(milliseconds * 1e6);
  const decimal = (count: number, places: number): string =>
    (count / 10 ** places).toFixed(places).replace(/\.?0+$/, '');
  if (nanoseconds === 0) return '0s';
  if (nanoseconds < 1e3) return `${nanoseconds}ns`;
  if (nanoseconds < 1e6) return `${decimal(nanoseconds, 3)}µs`;
  if (nanoseconds < 1e9) return `${decimal(nanoseconds, 6)}ms`;
  const minutes = Math.floor(nanoseconds / 60e9);
  const hours = Math.floor(minutes / 60);
  return `${hours ? `${hours}h` : ''}${minutes ? `${minutes % 60}m` : ''}${decimal(nanoseconds % 60e9, 9)}s`;
}
