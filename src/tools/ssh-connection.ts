// One connection that asks an SSH server about keys (RFC 4252, section 7). It has no private key, so it cannot sign.
import type { Socket } from 'node:net';
import ssh2, { type AnyAuthMethod, type IdentityCallback, type ParsedKey } from 'ssh2';
import { SECOND } from '../core/time.js';
import { formatDuration } from '../core/units.js';
import { socketFailure } from '../net/dialer.js';
import { fingerprintOf, type SshKey } from './ssh-key.js';

const SILENCE_LIMIT = 20 * SECOND;
const GOODBYE_TIME = SECOND;
const GREETING_LENGTH = 1024;

/** `ended` says that the question got no answer, and `ending` then says why. */
export type Reply = 'yes' | 'no' | 'ended';

/** The names under which a key is offered, until one is accepted. A server may allow only one of them (RFC 8332). */
export function algorithmsFor({ type }: SshKey): string[] {
  if (type !== 'ssh-rsa' && !type.startsWith('ssh-rsa-cert-')) return [type];
  return ['rsa-sha2-512', 'rsa-sha2-256', 'ssh-rsa'].map((name) => type.replace('ssh-rsa', name));
}

/**
 * ssh2 silently skips keys that it cannot parse, such as certificates, though it needs only their bytes to ask.
 * So each key is dressed as one that it has parsed.
 */
function dress({ blob }: SshKey): ParsedKey {
  const parsed = ssh2.utils.parseKey(`ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAI${'A'.repeat(43)}`);
  if (parsed instanceof Error) throw parsed;
  return Object.create(parsed, { getPublicSSH: { value: () => blob } });
}

interface Protocol {
  authPK(username: string, key: ParsedKey, algorithm: string | undefined, sign: unknown): void;
}

/**
 * ssh2 turns `ssh-rsa` into SHA-2 if the server announces that, as sshd does even when it allows only SHA-1. No option
 * prevents this, so the name is put in where the request is written.
 */
function dictateAlgorithm(client: object, algorithm: () => string): void {
  const { _protocol: protocol } = client as { _protocol: Protocol };
  const write = protocol.authPK.bind(protocol);
  protocol.authPK = (username, key, _chosen, sign) => write(username, key, algorithm(), sign);
}

/** ssh2 asks its agent for a signature only once the server has said that it would accept the key. */
class KeylessAgent extends ssh2.BaseAgent<ParsedKey> {
  wasAskedToSign = false;
  private readonly key: ParsedKey;

  constructor(key: ParsedKey) {
    super();
    this.key = key;
  }

  getIdentities(done: IdentityCallback<ParsedKey>): void {
    done(null, [this.key]);
  }

  sign(_key: ParsedKey, _data: Buffer, options: unknown, done = options): void {
    this.wasAskedToSign = true;
    (done as (error: Error) => void)(new Error('there is no private key'));
  }
}

export class SshConnection {
  /** The start of what the server sent, before any encryption. */
  greeting = '';
  banner: string | undefined;
  hostKey: string | undefined;
  /** The ways to authenticate that the server listed in its answer to `askWithNothing`. */
  methods: readonly string[] = [];
  /** Why the connection ended. */
  ending: string | undefined;
  private readonly client = new ssh2.Client();
  private readonly socket: Socket;
  private readonly username: string;
  private readonly closed: Promise<void>;
  private isLoggedIn = false;
  private algorithm = '';
  /** Set while the server waits for a request. */
  private send: ((method: AnyAuthMethod) => void) | undefined;
  private wake: (() => void) | undefined;

  constructor(socket: Socket, username: string) {
    this.socket = socket;
    this.username = username;
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    this.client
      .on('banner', (text) => {
        this.banner ??= text;
      })
      .on('ready', () => {
        this.isLoggedIn = true;
        this.end('the server asked for no credentials');
      })
      .on('error', (error) => {
        if (error.level !== 'agent') this.end(socketFailure(error));
      })
      .on('close', () => this.end('the connection was closed'))
      .connect({
        sock: socket,
        username,
        readyTimeout: 0,
        hostVerifier: (key: Buffer) => {
          this.hostKey = fingerprintOf(key);
          return true;
        },
        authHandler: (methods, _partial, send) => {
          this.methods = methods ?? [];
          this.send = send;
          this.wake?.();
        },
      });
    dictateAlgorithm(this.client, () => this.algorithm);
    socket.on('data', (bytes: Buffer) => {
      this.greeting += bytes.toString('latin1', 0, GREETING_LENGTH - this.greeting.length);
    });
    socket.setTimeout(SILENCE_LIMIT, () => this.end(`it sent nothing for ${formatDuration(SILENCE_LIMIT)}`));
  }

  /** Waits until the server is ready for a question. False if the connection ends first. */
  async ready(): Promise<boolean> {
    while (!this.send && this.ending === undefined) {
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    }
    return this.send !== undefined;
  }

  /** The `none` request, which learns the server's methods (RFC 4252, section 5.2). `yes` ends the connection. */
  async askWithNothing(): Promise<Reply> {
    const isAnswered = await this.request({ type: 'none', username: this.username });
    return this.isLoggedIn ? 'yes' : isAnswered ? 'no' : 'ended';
  }

  async askAbout(key: SshKey, algorithm: string): Promise<Reply> {
    this.algorithm = algorithm;
    const agent = new KeylessAgent(dress(key));
    const isAnswered = await this.request({ type: 'agent', username: this.username, agent });
    return agent.wasAskedToSign ? 'yes' : isAnswered ? 'no' : 'ended';
  }

  /** Waits for the server to hang up, so that this connection no longer counts towards its MaxStartups. */
  async close(): Promise<void> {
    const timer = setTimeout(() => this.socket.destroy(), GOODBYE_TIME);
    this.client.end();
    await this.closed;
    clearTimeout(timer);
  }

  private async request(method: AnyAuthMethod): Promise<boolean> {
    const { send } = this;
    this.send = undefined;
    if (!send || this.ending !== undefined) return false;
    send(method);
    return this.ready();
  }

  private end(reason: string): void {
    this.ending ??= reason;
    this.wake?.();
  }
}
