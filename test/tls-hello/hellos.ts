// Builds hellos, and gets real ones from real clients.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { connect, type NetConnectOpts, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { onTestFinished } from 'vitest';

type Bytes = Uint8Array | string;

const join = (parts: Bytes[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const u16 = (...codes: number[]) => Buffer.from(codes.flatMap((code) => [code >> 8, code & 0xff]));

export function vector(lengthSize: number, ...parts: Bytes[]) {
  const content = join(parts);
  const length = Buffer.alloc(lengthSize);
  length.writeUIntBE(content.length, 0, lengthSize);
  return join([length, content]);
}

export const extension = (type: number, ...parts: Bytes[]) => join([u16(type), vector(2, ...parts)]);
export const sni = (...names: Bytes[]) =>
  extension(0, vector(2, ...names.flatMap((name) => [Buffer.of(0), vector(2, name)])));
export const alpn = (...names: Bytes[]) => extension(16, vector(2, ...names.map((name) => vector(1, name))));

export interface HelloFields {
  version?: number;
  random?: Uint8Array;
  sessionId?: Uint8Array;
  suites?: number[];
  /** Without them, the hello has no extensions block. */
  extensions?: Buffer[];
}

export function message({ version = 0x0303, random, sessionId, suites = [0x1301], extensions }: HelloFields = {}) {
  const body = [u16(version), random ?? Buffer.alloc(32, 7), vector(1, sessionId ?? ''), vector(2, u16(...suites))];
  return join([Buffer.of(1), vector(3, ...body, Buffer.of(1, 0), extensions ? vector(2, join(extensions)) : '')]);
}

/** Cuts the bytes into pieces of these sizes, in turn. */
export function cut(bytes: Buffer, sizes: number[]) {
  const pieces: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1)!.length) {
    pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]!));
  }
  return pieces;
}

export const records = (bytes: Buffer, sizes = [2 ** 14]) =>
  join(cut(bytes, sizes).flatMap((piece) => [Buffer.of(22, 3, 1), vector(2, piece)]));

/** A whole first flight with these extensions. */
export const flight = (...extensions: Buffer[]) => records(message({ extensions }));

export async function dial(to: number | NetConnectOpts) {
  const where = typeof to === 'number' ? { host: '127.0.0.1', port: to } : to;
  const socket = connect({ ...where, allowHalfOpen: true, noDelay: true }).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  return socket;
}

/** All that comes until the other side ends or resets the connection. */
export function received(socket: Socket) {
  const chunks: Buffer[] = [];
  return new Promise<Buffer>((resolve) => {
    const done = () => resolve(Buffer.concat(chunks));
    socket.on('data', (chunk) => chunks.push(chunk));
    socket.on('end', done).on('close', done).resume();
  });
}

/** Writes each byte by itself, and lets the event loop turn between them. */
export async function trickle(socket: Socket, bytes: Buffer) {
  for (const byte of bytes) {
    socket.write(Buffer.of(byte));
    await new Promise(setImmediate);
  }
}

export async function httpsRequest(options: ConnectionOptions, line = 'GET /') {
  const socket = connectTls({ host: '127.0.0.1', servername: 'localhost', ...options });
  await once(socket, 'secureConnect');
  socket.write(`${line} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
  const [head = '', body = ''] = (await received(socket)).toString().split('\r\n\r\n');
  return { status: Number(head.split(' ')[1]), head, body };
}

/** What a program prints. It gets no proxy settings. */
export function output(program: string, args: string[], input = '') {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/_proxy$/i.test(name)));
  return new Promise<string>((resolve, reject) => {
    const child = execFile(program, args, { env }, (error, stdout) => (error ? reject(error) : resolve(stdout)));
    onTestFinished(() => void child.kill());
    child.stdin!.on('error', () => {}).end(input);
  });
}
