// The page behind an approval mail's link. Mail scanners fetch links, so looking changes nothing and only POST agrees.

import type { FastifyReply } from 'fastify';
import { Type } from 'typebox';
import { findAccount } from '../../accounts/accounts.js';
import type { Certificates } from '../../certs/certificates.js';
import type { EmailApprovalJson } from '../../certs/shapes.js';
import { printable } from '../../core/text.js';
import { formatTime, SECOND } from '../../core/time.js';
import { sha256 } from '../../pki/hash.js';
import type { Api, ApiContext } from '../context.js';
import { failureOf } from '../errors.js';

const STYLE = `
:root { color-scheme: light dark; font: 100%/1.5 system-ui, sans-serif }
main { max-width: 43rem; margin: 3rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; line-height: 1.25 }
dt { font-weight: 600; margin-top: .75rem }
dd { margin: 0 }
button { font: inherit; font-weight: 600; padding: .6rem 1.5rem; border: 0; border-radius: .4rem;
  background: #17603a; color: #fff; cursor: pointer }
`;

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    `style-src 'sha256-${sha256(STYLE).toString('base64')}'`,
    "form-action 'self'",
    "frame-ancestors 'none'",
    "base-uri 'none'",
  ].join('; '),
  // The address is the secret.
  'referrer-policy': 'no-referrer',
  'x-frame-options': 'DENY',
  'x-robots-tag': 'noindex',
};

const escaped = (text: string): string =>
  printable(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

function sendPage(reply: FastifyReply, title: string, content: string): FastifyReply {
  return reply
    .headers(HEADERS)
    .type('text/html; charset=utf-8')
    .send(`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${STYLE}</style>
</head>
<body><main>
<h1>${title}</h1>
${content}
</main></body>
</html>
`);
}

function facts({ account, cn, names, approver_email, pubkey_hash }: EmailApprovalJson): string {
  const rows: [string, string[]][] = [
    [names.length === 1 ? 'Name' : 'Names', names],
    ['Part of the certificate', [cn]],
    ['Asked for by the account', [account]],
    ['SHA-256 of its public key', [pubkey_hash]],
    ['This link was sent to', [approver_email]],
  ];
  const items = rows.map(
    ([term, values]) => `<dt>${term}</dt>${values.map((text) => `<dd>${escaped(text)}</dd>`).join('')}`,
  );
  return `<dl>\n${items.join('\n')}\n</dl>`;
}

export function addApprovalPage(api: Api, certs: Certificates, { database, reporter }: ApiContext): void {
  api.removeAllContentTypeParsers();
  api.addContentTypeParser('*', { parseAs: 'buffer', bodyLimit: 1024 }, async () => undefined);
  api.setErrorHandler((error: Error, request, reply) => {
    const { status, message } = failureOf(error, request, reporter);
    const sentence = `${message.charAt(0).toUpperCase()}${message.slice(1)}.`;
    return sendPage(reply.code(status), 'This link cannot be used', `<p>${escaped(sentence)}</p>`);
  });
  const config = { access: 'public' } as const;
  const common = {
    tags: ['API v2'],
    security: [],
    params: Type.Object({ token: Type.String() }),
    response: { 200: Type.Unsafe({ description: 'A page.', content: { 'text/html': { schema: Type.String() } } }) },
  };

  const show = { operationId: 'showEmailApproval', summary: 'Show what an approval link asks', ...common };
  api.get('/approve/:token', { config, schema: show }, async (request, reply) => {
    const approval = await certs.emailApproval(request.params.token);
    const end = formatTime(approval.expires_at * SECOND).replace(/T(\d+:\d+).*/, ' $1 UTC');
    return sendPage(
      reply,
      'Approve this certificate?',
      `<p>Whoever holds the certificate can run a server under these names. Approve it only if you expected this request.</p>
${facts(approval)}
<form method="post"><p><button>Approve</button></p></form>
<p>To refuse, close this page. The link works once, until ${end}.</p>`,
    );
  });

  const confirm = { operationId: 'confirmEmailApproval', summary: 'Approve what an approval link asks', ...common };
  api.post('/approve/:token', { config, schema: confirm }, async (request, reply) => {
    const approval = await certs.confirmEmailApproval(request.params.token);
    request.affectedAccount = (await findAccount(database.queries, approval.account)) ?? null;
    request.auditSubject = `${approval.cn}, by ${approval.approver_email}`;
    const next = '<p>The certificate is issued once all its names are approved. You can close this page.</p>';
    return sendPage(reply, 'Approved', `${next}\n${facts(approval)}`);
  });
}
