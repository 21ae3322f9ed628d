// An SMTP server and a webhook receiver on loopback. Each is closed when the current test ends.
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo, Server, Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { SMTPServer, type SMTPServerOptions } from 'smtp-server';
import { onTestFinished } from 'vitest';

export interface ReceivedMail {
  from: string;
  to: string[];
  secure: boolean;
  user: unknown;
  raw: string;
  /** By lower-case name, unfolded but not decoded. */
  headers: Record<string, string>;
  subject: string;
  /** Decoded, with \n for line ends. */
  text: string;
}

const fromQuotedPrintable = (text: string) =>
  Buffer.from(
    text.replace(/=\r\n/g, '').replace(/=([\dA-F]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  ).toString();

const fromBase64 = (text: string) => Buffer.from(text, 'base64').toString();

function readMail(raw: string) {
  const end = raw.indexOf('\r\n\r\n');
  const lines = raw
    .slice(0, end)
    .replace(/\r\n(?=[ \t])/g, '')
    .split('\r\n');
  const headers = Object.fromEntries(
    lines.map((line) => [line.slice(0, line.indexOf(':')).toLowerCase(), line.slice(line.indexOf(':') + 1).trim()]),
  );
  const subject = (headers.subject ?? '').replace(/=\?utf-8\?([bq])\?([^?]*)\?=(?:\s+(?==\?))?/gi, (_, form, word) =>
    /b/i.test(form) ? fromBase64(word) : fromQuotedPrintable(word.replaceAll('_', ' ')),
  );
  const decode = { base64: fromBase64, 'quoted-printable': fromQuotedPrintable }[headers['content-transfer-encoding']!];
  return { raw, headers, subject, text: (decode ?? String)(raw.slice(end + 4)).replaceAll('\r\n', '\n') };
}

/** `stop` closes the port and `start` opens the same one again. */
async function restartable(server: Server) {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const stop = async () => {
    const closed = new Promise((resolve) => server.close(resolve));
    for (const socket of sockets) socket.destroy();
    await closed;
  };
  onTestFinished(stop);
  return { port, stop, start: async () => void (await once(server.listen(port, '127.0.0.1'), 'listening')) };
}

export async function startMailServer(options: SMTPServerOptions = {}) {
  const server = new SMTPServer({
    authOptional: true,
    disableReverseLookup: true,
    disabledCommands: options.key ? [] : ['STARTTLS'],
    async onData(stream, { envelope, secure, user }, done) {
      const from = envelope.mailFrom ? envelope.mailFrom.address : '';
      const to = envelope.rcptTo.map(({ address }) => address);
      const mail = { from, to, secure, user, ...readMail((await buffer(stream)).toString('latin1')) };
      receiver.offered.push(mail);
      const code = await receiver.answer(mail);
      if (code === 250) receiver.mails.push(mail);
      done(code === 250 ? undefined : Object.assign(new Error('not this one'), { responseCode: code }));
    },
    ...options,
  });
  server.on('error', () => {});
  const listening = await restartable(server.server);
  const receiver = {
    ...listening,
    /** For --smtp. */
    url: `${options.secure ? 'smtps' : 'smtp'}://127.0.0.1:${listening.port}`,
    /** Those that it took. */
    mails: [] as ReceivedMail[],
    /** Those that it refused or has not answered, too. */
    offered: [] as ReceivedMail[],
    /** Set it to refuse a mail, or to hang. */
    answer: (_mail: ReceivedMail): number | Promise<number> => 250,
  };
  return receiver;
}

export interface ReceivedPost {
  path: string;
  headers: IncomingHttpHeaders;
  body: string;
  json: ReturnType<typeof JSON.parse>;
}

type Answer = number | { status: number; headers?: Record<string, string>; body?: string };

/** It serves for Slack-compatible channels too. */
export async function startWebhookReceiver() {
  const server = createServer(async (request, response) => {
    const body = (await buffer(request).catch(() => '')).toString();
    if (!request.complete) return;
    const post = { path: request.url!, headers: request.headers, body, json: JSON.parse(body || 'null') };
    receiver.offered.push(post);
    const given = await receiver.answer(post);
    const answer = typeof given === 'number' ? { status: given } : given;
    if (answer.status < 300) receiver.posts.push(post);
    // A connection that was kept would be stale after `stop`.
    response.writeHead(answer.status, { connection: 'close', ...answer.headers }).end(answer.body);
  });
  const listening = await restartable(server);
  const receiver = {
    ...listening,
    url: `http://127.0.0.1:${listening.port}/hook`,
    /** Those that it took. */
    posts: [] as ReceivedPost[],
    /** Those that it refused or has not answered, too. */
    offered: [] as ReceivedPost[],
    /** Set it to refuse a post, or to hang. */
    answer: (_post: ReceivedPost): Answer | Promise<Answer> => 204,
  };
  return receiver;
}

/** An `answer` that never comes. */
export const hang = () => new Promise<never>(() => {});

/** Checks a post as Standard Webhooks tells a receiver to, apart from its age. */
export function isSignedWith(secret: string, { headers, body }: Pick<ReceivedPost, 'headers' | 'body'>) {
  const mac = createHmac('sha256', Buffer.from(secret.replace(/^whsec_/, ''), 'base64'));
  mac.update([headers['webhook-id'], headers['webhook-timestamp'], body].join('.'));
  return String(headers['webhook-signature'])
    .split(' ')
    .includes(`v1,${mac.digest('base64')}`);
}
