// Hands plain-text mail to the operator's SMTP server.
import type { Socket } from 'node:net';
import { hostname } from 'node:os';
import type { NodemailerError } from 'nodemailer/lib/errors';
import { CertwrightError, hasCode } from '../core/errors.js';
import { printable } from '../core/text.js';
import { MINUTE, SECOND } from '../core/time.js';
import { classifyAddress } from '../net/address-guard.js';
import { Dialer, socketFailure } from '../net/dialer.js';
import { hostAndPort } from '../net/name-resolver.js';
import type { NetworkOptions } from '../net/options.js';
import { Watchdog } from '../net/watchdog.js';
import { SendFailure } from './failure.js';
import type { Mailbox, SmtpServer } from './mail-settings.js';

export interface Mail {
  /** The first part of the Message-ID, by which a mail program knows a repeat. */
  id: string;
  /** As `mailAddress` returns it. */
  to: string;
  date: number;
  subject: string;
  /** Sent as it is, so the caller must have made it safe. */
  text: string;
}

const TIME_LIMIT = MINUTE;
const SILENCE_LIMIT = 30 * SECOND;

/** How to protect a connection that has reached `address`. */
export function tlsFor({ tls, credentials }: SmtpServer, address: string): NonNullable<SmtpServer['tls']> {
  const isLocal = classifyAddress(address) === 'loopback';
  if (tls !== 'none' || isLocal || !credentials) return tls ?? (isLocal ? 'none' : 'starttls');
  throw new CertwrightError('bad_setting', 'a password is never sent in clear to another machine; drop ?tls=none');
}

export class Mailer {
  readonly from: Mailbox;
  private readonly server: SmtpServer;
  private readonly dialer: Dialer;

  constructor(server: SmtpServer, from: Mailbox | undefined, network: NetworkOptions) {
    const user = server.credentials?.user;
    this.server = server;
    this.from = from ?? { name: 'Certwright', address: user?.includes('@') ? user : `certwright@${hostname()}` };
    this.dialer = new Dialer(network);
  }

  /** Resolves once the server has taken the mail. Rejects with a `SendFailure`. */
  async send(mail: Mail, signal: AbortSignal): Promise<void> {
    const content = await this.compose(mail);
    signal.throwIfAborted();
    const { host, port } = this.server;
    const watchdog = new Watchdog(TIME_LIMIT, SILENCE_LIMIT);
    const ended = new AbortController();
    const stop = (): void => watchdog.stop(signal.reason);
    signal.addEventListener('abort', stop);
    try {
      watchdog.awaitServer();
      const route = { host, port, secure: false, trusted: true, proxy: undefined, source: {} };
      const socket = await watchdog.race(this.dialer.dial(route, ended.signal));
      watchdog.stopAwaitingServer();
      await this.converse(socket, mail.to, content, watchdog);
    } catch (error) {
      throw this.explain(error);
    } finally {
      signal.removeEventListener('abort', stop);
      watchdog.stop();
      ended.abort();
    }
  }

  private async compose({ id, to, date, subject, text }: Mail): Promise<Buffer> {
    const { default: MailComposer } = await import('nodemailer/lib/mail-composer');
    const composer = new MailComposer({
      from: this.from,
      to: { name: '', address: to },
      // A mail program would decode anything that looks like an encoded word (RFC 2047), line breaks included.
      subject: printable(subject).replaceAll('=?', '=\\x3f'),
      messageId: `<${id}@${this.from.address.split('@').at(-1)}>`,
      date: new Date(date),
      text,
      // RFC 3834: no out-of-office replies.
      headers: { 'Auto-Submitted': 'auto-generated' },
    });
    return composer.compile().build();
  }

  private async converse(socket: Socket, to: string, content: Buffer, watchdog: Watchdog): Promise<void> {
    const { default: SmtpConnection } = await import('nodemailer/lib/smtp-connection');
    const { host, port, credentials } = this.server;
    const tls = tlsFor(this.server, socket.remoteAddress ?? '');
    const connection = new SmtpConnection({
      connection: socket,
      host,
      port,
      secure: tls === 'implicit',
      requireTLS: tls === 'starttls',
      ignoreTLS: tls === 'none',
      // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
      tls: { rejectUnauthorized: true },
      greetingTimeout: SILENCE_LIMIT,
    });
    const closed = new Promise((resolve) => connection.once('end', resolve));
    connection.on('error', (error) => watchdog.stop(error));
    const step = (begin: (done: (error?: Error | null) => void) => void): Promise<void> =>
      watchdog.race(new Promise((resolve, reject) => begin((error) => (error ? reject(error) : resolve()))));
    try {
      await step((done) => connection.connect(done));
      if (credentials) await step((done) => connection.login({ ...credentials }, done));
      await step((done) => connection.send({ from: this.from.address, to: [to] }, content, done));
      // The mail is the server's now, whatever becomes of the goodbye.
      connection.quit();
      const impatience = setTimeout(() => connection.close(), SECOND);
      await closed.finally(() => clearTimeout(impatience));
    } finally {
      connection.close();
    }
  }

  private explain(error: unknown): SendFailure {
    const { code, command, response = '', responseCode = 0 } = error as NodemailerError;
    const place = hostAndPort(this.server.host, this.server.port);
    if (code === 'EAUTH') {
      // The reply is left out, since a server may quote what it was sent.
      const cause = `${place} answered ${responseCode || 'the login with an error'}`;
      return new SendFailure('delivery_failed', "the mail server refused the operator's login", {
        fault: 'setup',
        cause,
      });
    }
    const refused = { 'RCPT TO': 'recipient', DATA: 'message' }[command ?? ''];
    if (refused && responseCode >= 400) {
      const fault = refused === 'message' && responseCode >= 500 ? 'message' : 'receiver';
      const cause = `${place} answered ${response.slice(0, 300)}`;
      return new SendFailure('delivery_failed', `the mail server refused the ${refused} with ${responseCode}`, {
        fault,
        cause,
      });
    }
    return new SendFailure('delivery_failed', 'the mail server cannot be used', {
      fault: hasCode(error, 'bad_setting', 'address_refused') ? 'setup' : 'receiver',
      cause: hasCode(error, 'connection_failed') ? error : `${place}: ${socketFailure(error)}`,
    });
  }
}
