// Puts one question to DNS servers: over UDP, and over TCP when the answer does not fit (RFC 7766).
import { createSocket } from 'node:dgram';
import { connect, isIPv6 } from 'node:net';
import { messageOf } from '../core/errors.js';
import {
  type DnsAnswer,
  type DnsQuestion,
  encodeQuery,
  isFormatError,
  isReplyTo,
  isTruncated,
  readAnswer,
} from './dns-message.js';
import { hostAndPort } from './name-resolver.js';
import { systemCode } from './system-code.js';

export interface DnsServer {
  /** An IP address. */
  host: string;
  port: number;
}

/** Sends a query and reports through `settle`. It returns what closes its socket. */
type Carrier = (server: DnsServer, query: Buffer, settle: (result: Buffer | Error) => void) => () => void;

const ROUNDS = 3;

/** The failure of a server that may yet answer if it is asked again. */
class Silence extends Error {}

/** A message as TCP carries it, after its length. */
export function framed(message: Buffer): Buffer {
  return Buffer.concat([Buffer.of(message.length >> 8, message.length & 0xff), message]);
}

/** The first message in bytes from TCP, once all of it is there. */
export function firstFrame(bytes: Buffer): Buffer | undefined {
  const end = bytes.length < 2 ? Number.POSITIVE_INFINITY : 2 + bytes.readUInt16BE(0);
  return bytes.length < end ? undefined : bytes.subarray(2, end);
}

const unreachable = (error: unknown, by = ''): Error =>
  new Error(`cannot be reached${by} (${systemCode(error) || messageOf(error)})`);

/** Each query has a socket of its own, so a random port. Being connected, it hears from no other address. */
const overUdp: Carrier = ({ host, port }, query, settle) => {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  socket.on('error', (error) => settle(unreachable(error)));
  socket.on('message', (reply) => isReplyTo(query, reply) && settle(reply));
  socket.once('connect', () => socket.send(query, (error) => error && settle(unreachable(error))));
  socket.connect(port, host);
  return () => socket.close();
};

const overTcp: Carrier = (server, query, settle) => {
  const socket = connect(server);
  let received = Buffer.alloc(0);
  socket.on('error', (error) => settle(unreachable(error, ' over TCP, which a large answer needs')));
  socket.on('close', () => settle(new Silence('closed the connection before it had answered')));
  socket.on('data', (chunk: Buffer) => {
    received = Buffer.concat([received, chunk]);
    const reply = firstFrame(received);
    if (reply) settle(isReplyTo(query, reply) ? reply : new Error('answered another question'));
  });
  socket.write(framed(query));
  return () => socket.destroy();
};

function exchange(
  carrier: Carrier,
  server: DnsServer,
  query: Buffer,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    let settled = false;
    const settle = (result: Buffer | Error): void => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
      close();
      if (Buffer.isBuffer(result)) resolve(result);
      else reject(result);
    };
    const abort = (): void => settle(signal.reason);
    const close = carrier(server, query, settle);
    const timer = setTimeout(() => settle(new Silence('did not answer')), timeoutMs);
    signal.addEventListener('abort', abort);
  });
}

interface Inquiry<T> {
  question: DnsQuestion;
  recurse: boolean;
  /** Throws a clause whose subject is the server if the reply is of no use. */
  read(reply: Buffer): T;
}

async function askOne<T>(
  server: DnsServer,
  { question, recurse, read }: Inquiry<T>,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<T> {
  let edns = true;
  const send = (carrier: Carrier): Promise<Buffer> =>
    exchange(carrier, server, encodeQuery(question, edns, recurse), timeoutMs, signal);
  let reply = await send(overUdp);
  if (isFormatError(reply)) {
    edns = false;
    reply = await send(overUdp);
  }
  return read(isTruncated(reply) ? await send(overTcp) : reply);
}

/** Tries each server in turn, then again those that were silent. The error's message says what each one did. */
export function askInTurn(
  servers: readonly DnsServer[],
  question: DnsQuestion,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<DnsAnswer> {
  return inquire(servers, { question, recurse: true, read: (reply) => readAnswer(question, reply) }, timeoutMs, signal);
}

/** The same for the servers of a zone. Without recursion they give what the zone itself holds, referrals too. */
export function askAuthority<T>(
  servers: readonly DnsServer[],
  question: DnsQuestion,
  read: Inquiry<T>['read'],
  timeoutMs: number,
  signal: AbortSignal,
): Promise<T> {
  return inquire(servers, { question, recurse: false, read }, timeoutMs, signal);
}

async function inquire<T>(
  servers: readonly DnsServer[],
  inquiry: Inquiry<T>,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<T> {
  const failures = new Map<DnsServer, unknown>();
  for (let round = 0; round < ROUNDS; round++) {
    for (const server of servers) {
      if (round > 0 && !(failures.get(server) instanceof Silence)) continue;
      try {
        return await askOne(server, inquiry, timeoutMs, signal);
      } catch (error) {
        signal.throwIfAborted();
        failures.set(server, error);
      }
    }
  }
  const clauses = [...failures].map(
    ([{ host, port }, error]) => `the DNS server ${hostAndPort(host, port)} ${messageOf(error)}`,
  );
  throw new Error(clauses.join('; ') || 'the system names no DNS server');
}
