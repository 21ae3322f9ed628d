// What `certwright sandbox …` does. These routes exist only under `--sandbox`, whose CAs nobody trusts.
import { generateKeyPairSync } from 'node:crypto';
import { Type } from 'typebox';
import { sandboxFolder } from '../app/sandboxed.js';
import { MAX_NAMES } from '../certs/csr-rules.js';
import { baseOf, commonName } from '../certs/names.js';
import { approvedJson, approveInSandbox } from '../certs/sandbox-approval.js';
import { csrPem } from '../pki/csr.js';
import { createCsr } from '../pki/csr-writer.js';
import { type CaDesk, ISSUING_CAS, issuedJson, REVOCATION_REASONS, revokedJson } from '../sandbox/ca-desk.js';
import { withDesk } from '../sandbox/sandbox-state.js';
import { accountOf } from './access.js';
import { spend } from './allowance.js';
import type { Api, ApiContext } from './context.js';
import { FAILURES, strictBody, words } from './shapes.js';

const { Optional } = Type;
const time = Type.String({ format: 'date-time' });
const issuer = words('The common name of the issuing CA.');
const serial = words('In hex.');

const ISSUE = {
  operationId: 'issueInSandbox',
  summary: 'Have a CA of the sandbox issue a certificate, and put it in both logs',
  body: strictBody({
    names: Type.Array(Type.String(), { description: 'Up to 100 DNS names.' }),
    rogue: Optional(Type.Boolean({ description: 'Use Elm, which no CAA record in the sandbox allows.' })),
    ca: Optional(words(`One of ${Object.keys(ISSUING_CAS).join(', ')}. The default is alder.`)),
  }),
  response: {
    201: Type.Object(
      {
        dns_names: Type.Array(Type.String()),
        issuer,
        serial,
        not_before: time,
        not_after: time,
        tbs_sha256: Type.String(),
        cert_sha256: Type.String(),
        pem: words("The certificate, then its issuer's."),
      },
      { description: 'It is in the logs, and the index has it once it has read them.' },
    ),
    ...FAILURES,
  },
};

const REVOKE = {
  operationId: 'revokeInSandbox',
  summary: 'Have a CA of the sandbox revoke a certificate',
  body: strictBody({
    hash: words('The SHA-256 of a certificate, its precertificate or its TBS, in hex.'),
    reason: Optional(words(`One of ${REVOCATION_REASONS.join(', ')}.`)),
  }),
  response: {
    200: Type.Object(
      { name: words('Its first name.'), issuer, serial, revoked_at: time, reason: Type.String() },
      { description: 'Its first revocation.' },
    ),
    ...FAILURES,
  },
};

const APPROVE = {
  operationId: 'approveInSandbox',
  summary: "Approve the account's orders for a domain, with no DNS record, web server or mailbox",
  body: strictBody({ name: words('The domain, or the common name of a certificate.') }),
  response: {
    200: Type.Object(
      {
        domain: words('From now on the account has DNS and HTTP approval for this and the names below it.'),
        approved: Type.Array(
          Type.Object({ name: Type.String(), approval_method: Type.String(), instance_id: Type.Integer() }),
        ),
      },
      { description: 'With the names that were waiting.' },
    ),
    ...FAILURES,
  },
};

const SAMPLE_CSR = {
  operationId: 'getSampleCsr',
  summary: 'Make a CSR to try an order with',
  querystring: Type.Object({
    name: Type.Array(Type.String(), { maxItems: MAX_NAMES, description: 'Its DNS names, the common name first.' }),
  }),
  response: {
    200: Type.Object({ csr: words('PEM.') }, { description: 'Its private key has been thrown away.' }),
    ...FAILURES,
  },
};

export function addSandboxRoutes(api: Api, context: ApiContext): void {
  const { database, clock, settings } = context;
  const atDesk = <T>(work: (desk: CaDesk) => Promise<T>): Promise<T> => withDesk(sandboxFolder(settings), clock, work);

  api.post('/v1/sandbox/issue', { schema: ISSUE }, async (request, reply) => {
    // The logs can never shrink.
    await spend(context, reply, 'sandbox certificates');
    return reply.code(201).send(issuedJson(await atDesk((desk) => desk.issue(request.body))));
  });

  api.post('/v1/sandbox/revoke', { schema: REVOKE }, async ({ body }) =>
    revokedJson(await atDesk((desk) => desk.revoke(body))),
  );

  api.get('/v1/sandbox/csr', { schema: SAMPLE_CSR }, async ({ query }) => {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    return { csr: csrPem(createCsr({ privateKey, names: query.name })) };
  });

  api.post('/v1/sandbox/approve', { schema: APPROVE }, async (request) => {
    const domain = baseOf(commonName(request.body.name, 'name'));
    const waiting = await approveInSandbox(database, accountOf(request), domain, clock());
    return { domain, approved: waiting.map(approvedJson) };
  });
}
