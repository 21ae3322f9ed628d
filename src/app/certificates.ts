// Wires certificates to the settings: the facade for the thread that answers requests, and the jobs for the other.
import { AcmeAccounts } from '../certs/acme-accounts.js';
import { type Ca, newCa } from '../certs/ca-config.js';
import { readCaConfig } from '../certs/ca-file.js';
import { Certificates } from '../certs/certificates.js';
import type { CertContext } from '../certs/context.js';
import { LookupQueue } from '../certs/lookup-queue.js';
import { orderHandler } from '../certs/order-job.js';
import { PlaceholderMaker } from '../certs/placeholder.js';
import { crlHandlers } from '../certs/renewal-crls.js';
import { renewalHandler } from '../certs/renewal-job.js';
import { revocationHandler } from '../certs/revocation.js';
import { SECOND } from '../core/time.js';
import type { JobHandler } from '../db/jobs.js';
import { runJobs } from '../db/jobs-runner.js';
import { readCertificates } from '../pki/pki-file.js';
import { type ApprovalContext, createApprovals } from './approvals.js';
import type { AppContext } from './indexer.js';
import { createDnsPublisher } from './integrations.js';
import { createHttpClient, networkOptions } from './network.js';
import { createMailer, secretStore } from './notifier.js';
import { publicUrlOf, type Settings } from './settings.js';

export type CertificatesContext = ApprovalContext & Pick<AppContext, 'reporter'>;

const ORDER_POLL = SECOND / 4;
const SANDBOX_CRL_PACE = { lookEvery: SECOND, fetchEvery: 5 * SECOND };

/** Throws `bad_setting` if the CAs are badly configured. It contacts none of them. */
export async function openCertificates(app: CertificatesContext): Promise<Certificates> {
  const { settings, database, clock, reporter } = app;
  const cas = await readCaConfig({
    file: settings.acmeConfig,
    chosen: settings.acmeCa,
    termsAccepted: settings.acmeAcceptTerms,
    sandbox: sandboxCa(settings),
  });
  const http = createHttpClient(settings);
  const [secrets, network] = [secretStore(settings), networkOptions(settings)];
  return new Certificates({
    database,
    clock,
    startedAt: clock(),
    reporter,
    http,
    cas,
    acme: new AcmeAccounts({ database, clock, reporter, secrets, network, contacts: settings.acmeContact }),
    approvals: createApprovals(app, createDnsPublisher({ ...app, http })),
    placeholders: new PlaceholderMaker(),
    lookups: new LookupQueue(),
    mailer: createMailer(settings),
    publicUrl: () => publicUrlOf(settings),
    checksFirst: settings.approvalCheck,
    isSandbox: settings.sandbox,
  });
}

export const certificateHandlers = (context: CertContext): JobHandler[] => [
  orderHandler(context),
  revocationHandler(context),
  renewalHandler(context),
];

export async function runCertificateJobs(app: CertificatesContext, signal: AbortSignal): Promise<void> {
  const certs = await openCertificates(app);
  const { revocation, sandbox } = app.settings;
  const handlers = certificateHandlers(certs.context);
  if (revocation) handlers.push(...crlHandlers(certs.context, sandbox ? SANDBOX_CRL_PACE : undefined));
  await runJobs({ ...app, handlers, pollMs: ORDER_POLL }, signal).finally(() => certs.close());
}

function sandboxCa({ sandboxAcme }: Settings): Ca | undefined {
  if (!sandboxAcme) return undefined;
  const roots = readCertificates(Buffer.from(sandboxAcme.root));
  return newCa('sandbox', sandboxAcme.url, { roots, namesFromOrder: true, challenges: false, isSandbox: true });
}
