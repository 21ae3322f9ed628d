// The last step. The order's state at the CA, not ours, says whether the CSR has been sent, so it is taken only once.
import type { IssuedChain } from '../acme/chains.js';
import { AcmeError, isProblem } from '../acme/problem.js';
import { CertwrightError } from '../core/errors.js';
import { printable } from '../core/text.js';
import { HOUR, MINUTE, SECOND } from '../core/time.js';
import { readNames } from '../pki/certificate-names.js';
import { parseCsr } from '../pki/csr.js';
import { sha256Hex } from '../pki/hash.js';
import type { Ca } from './ca-config.js';
import { withRoot } from './chains.js';
import { declareKey } from './declarations.js';
import { recordIssued } from './issued.js';
import { areSameNames } from './names.js';
import { GO_ON, type OrderRun, type Outcome } from './order-run.js';
import { reasonToStop } from './order-stops.js';
import { caRefused, ORDER_AGAIN, readSetbacks, refusal, setbackOf } from './setbacks.js';
import { explainInvalid } from './step-validation.js';

/** No other order is placed meanwhile, so a CA that asks for days must not be left alone for that long. */
const LONGEST_WAIT = HOUR;

export async function finalize(run: OrderRun, ca: Ca): Promise<Outcome> {
  const { context, instance, signal } = run;
  const acme = await run.acme(ca);
  let order = await acme.order(run.order.url as string, signal);
  if (order.status === 'ready') {
    const stop = await reasonToStop(context.database.queries, instance);
    if (stop) return { kind: 'fail', failure: stop };
    await declareKey(context, instance);
    try {
      order = await acme.finalize(order, instance.csr as Buffer, signal);
    } catch (error) {
      if (!(error instanceof AcmeError) || error.code === 'ca_unavailable') throw error;
      return refused(run, ca, error);
    }
  }
  if (order.status === 'invalid') return explainInvalid(run, ca, order);
  if (order.certificateUrl === undefined) {
    return run.wait(SECOND / 4, 5 * MINUTE, null, Math.min(order.retryAfterMs ?? 0, LONGEST_WAIT));
  }

  const issued = await acme.download(order.certificateUrl, ca.preferredChain, signal);
  const fault = faultOf(issued, run);
  if (fault) {
    const message = `${ca.name} issued a certificate (SHA-256 ${sha256Hex(issued.certificate.der)}) that ${fault}`;
    const next_step = `Report it to the CA and have it revoked, then ${ORDER_AGAIN}.`;
    return { kind: 'fail', failure: { reason: 'ca_misissued', message, next_step } };
  }
  await recordIssued(run, ca, await withRoot(context, issued, signal));
  return GO_ON;
}

/** The CA has said that it did not sign, so the order may go elsewhere. */
async function refused(run: OrderRun, ca: Ca, error: AcmeError): Promise<Outcome> {
  await run.change({ step: 'validation' });
  const hasNoSans = parseCsr(run.instance.csr as Buffer).altNames.length === 0;
  if (hasNoSans && isProblem(error, 'unauthorized', 'badCSR')) {
    const advice = 'Some CAs want every name in the CSR as a subjectAltName, and this CSR has only a common name';
    const next_step = `${advice}. Make one with \`certwright req\` and upload it, then ${ORDER_AGAIN}.`;
    return { kind: 'setback', setback: refusal({ ...caRefused(error.message), next_step }) };
  }
  const earlier = readSetbacks(run.order.setbacks).get(ca.name);
  return { kind: 'setback', setback: setbackOf(error, earlier, run.context.clock()) };
}

function faultOf({ certificate }: IssuedChain, { instance, names, context }: OrderRun): string | undefined {
  if (sha256Hex(certificate.publicKey) !== instance.pubkey_hash) return "is for another key than the CSR's";
  const { dnsNames, ipAddresses } = readNames(certificate);
  const found = [...dnsNames, ...ipAddresses];
  if (!areSameNames(found, names)) return `is for ${printable(found.join(', '))} instead of ${names.join(', ')}`;
  try {
    const { notBefore, notAfter } = certificate;
    if (certificate.isPrecertificate) return 'is only a precertificate';
    return notAfter <= Math.max(notBefore, Math.min(instance.created_at, context.clock())) ? 'has expired' : undefined;
  } catch (error) {
    if (error instanceof CertwrightError) return `is damaged: ${error.message}`;
    throw error;
  }
}
