// A small stand-in for a recursive resolver, on 127.0.0.1.
import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import dnsPacket, { type CaaData, type DecodedPacket } from 'dns-packet';
import { hasSystemCode } from '../core/durable-file.js';
import { MINUTE } from '../core/time.js';
import { type DnsQuestion, type DnsRecord, ednsRecord, UDP_PAYLOAD } from '../net/dns-message.js';
import { type DnsServer, firstFrame, framed } from '../net/dns-transport.js';
import type { CaaRecord } from '../pki/caa.js';
import type { LoopbackServer } from './loopback-server.js';

export type DnsZone = (question: DnsQuestion) => DnsRecord[] | 'SERVFAIL';
/** The messages to send back for a query, whatever they are. */
export type DnsResponder = (query: Buffer, transport: 'udp' | 'tcp') => Buffer[];

export interface LoopbackDns {
  address: DnsServer;
  close(): Promise<void>;
}

const HOST = '127.0.0.1';
const PLAIN_PAYLOAD = 512;
const SERVFAIL = 2;
const MAX_ATTEMPTS = 50;
const ZONE_TTL = 60;
const SOA: DnsRecord = {
  type: 'SOA',
  name: '.',
  ttl: ZONE_TTL,
  data: { mname: 'ns.sandbox.example', rname: 'hostmaster.sandbox.example', minimum: ZONE_TTL },
};

export function caaAnswer(name: string, record: CaaRecord, ttl = ZONE_TTL): DnsRecord {
  // The encoder takes any tag, though its types list three.
  return { type: 'CAA', name, ttl, data: record as CaaData };
}

/** Answers honestly from `zone`, and says nothing to what is not one well-formed question. */
export function answerFrom(zone: DnsZone): DnsResponder {
  return (bytes, transport) => {
    let query: DecodedPacket;
    try {
      query = dnsPacket.decode(bytes);
    } catch {
      return [];
    }
    const { id, type, questions = [], additionals = [] } = query;
    const [question] = questions;
    if (type !== 'query' || !question || questions.length > 1 || question.type === 'OPT') return [];
    const found = zone({ name: question.name.toLowerCase(), type: question.type });
    const offered = additionals.find((record) => record.type === 'OPT')?.udpPayloadSize;
    const flags = dnsPacket.RECURSION_AVAILABLE | (query.flag_rd ? dnsPacket.RECURSION_DESIRED : 0);
    const bare = { type: 'response', id, questions, additionals: offered ? [ednsRecord()] : [] } as const;
    const encode = (more: number, answers: DnsRecord[] = [], authorities: DnsRecord[] = []): Buffer =>
      dnsPacket.encode({ ...bare, additionals: [...bare.additionals], flags: flags | more, answers, authorities });
    if (found === 'SERVFAIL') return [encode(SERVFAIL)];
    const whole = encode(0, found, found.length > 0 ? [] : [SOA]);
    const room = Math.min(UDP_PAYLOAD, Math.max(PLAIN_PAYLOAD, offered ?? 0));
    return [transport === 'udp' && whole.length > room ? encode(dnsPacket.TRUNCATED_RESPONSE) : whole];
  };
}

function serveConnection(socket: Socket, respond: DnsResponder): void {
  let received = Buffer.alloc(0);
  socket.on('error', () => socket.destroy()).on('end', () => socket.end());
  socket.setTimeout(MINUTE, () => socket.destroy());
  socket.on('data', (chunk: Buffer) => {
    received = Buffer.concat([received, chunk]);
    for (let query = firstFrame(received); query; query = firstFrame(received)) {
      received = received.subarray(2 + query.length);
      const replies = respond(query, 'tcp');
      if (replies.length === 0) return void socket.destroy();
      for (const reply of replies) socket.write(framed(reply));
    }
  });
}

/** Undefined if the port is taken. */
async function serveUdp(port: number, respond: DnsResponder): Promise<UdpSocket | undefined> {
  const socket = createSocket('udp4');
  try {
    await once(socket.bind(port, HOST), 'listening');
  } catch (error) {
    socket.close();
    if (hasSystemCode(error, 'EADDRINUSE')) return undefined;
    throw error;
  }
  // A reply that cannot be sent is a lost packet, which the client is ready for.
  socket.on('error', () => {});
  return socket.on('message', (query, from) => {
    if (from.port > 0) for (const reply of respond(query, 'udp')) socket.send(reply, from.port, from.address);
  });
}

const closing = (server: { close(done: () => void): unknown }): Promise<void> =>
  new Promise((resolve) => server.close(() => resolve()));

/** Serves UDP and TCP on a free port. */
export async function startDns(respond: DnsResponder): Promise<LoopbackDns> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const connections = new Set<Socket>();
    const tcp = createServer((socket) => {
      connections.add(socket.on('close', () => connections.delete(socket)));
      serveConnection(socket, respond);
    });
    await once(tcp.listen(0, HOST), 'listening');
    const { port } = tcp.address() as AddressInfo;
    const closeTcp = (): Promise<void> => {
      for (const socket of connections) socket.destroy();
      return closing(tcp);
    };
    const udp = await serveUdp(port, respond).catch((error) => closeTcp().then(() => Promise.reject(error)));
    if (udp) {
      return { address: { host: HOST, port }, close: async () => void (await Promise.all([closeTcp(), closing(udp)])) };
    }
    await closeTcp();
  }
  throw new Error(`found no free port for DNS in ${MAX_ATTEMPTS} attempts`);
}

/** Serves on the port number of an HTTP server, or on a free one if that UDP port is taken. */
export async function startDnsBeside(server: LoopbackServer, respond: DnsResponder): Promise<LoopbackDns> {
  const udp = await serveUdp(server.port, respond);
  if (!udp) return startDns(respond);
  server.divertBinaryConnections((socket) => serveConnection(socket, respond));
  return { address: { host: HOST, port: server.port }, close: () => closing(udp) };
}
