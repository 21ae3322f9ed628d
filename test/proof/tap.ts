// Stands between the server and Pebble, to see each request and to hold one at a chosen moment.
import { once } from 'node:events';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { HttpClient } from '../../src/net/http-client.js';
import type { Pebble } from '../support/pebble.js';

/** By the first part of Pebble's paths. */
const STEPS = {
  'sign-me-up': 'newAccount',
  'order-plz': 'newOrder',
  'my-order': 'order',
  authZ: 'authorization',
  chalZ: 'challenge',
  'finalize-order': 'finalize',
  certZ: 'certificate',
} as const;

export interface Passage {
  step: (typeof STEPS)[keyof typeof STEPS] | undefined;
  /** The first name of the latest order that the sender has asked for. */
  name: string | undefined;
  /** The CA's answer. It is absent while the request is on its way there. */
  answer?: { status?: string };
}

const decode = (text = '') => JSON.parse(Buffer.from(text, 'base64url').toString() || '{}');

export async function startTap(pebble: Pebble) {
  const http = new HttpClient({ loopbackOnly: true, extraRoots: [pebble.tlsRoot] });
  const names = new Map<string, string>();
  const server = createServer(pebble.tlsIdentity, async (request, response) => {
    try {
      const body = await buffer(request);
      const jws = JSON.parse(body.toString() || '{}');
      const [{ kid }, { identifiers }] = [decode(jws.protected), decode(jws.payload)];
      if (identifiers) names.set(kid, identifiers[0].value);
      const passage = { step: STEPS[request.url!.split('/')[1] as keyof typeof STEPS], name: names.get(kid) };
      if (tap.holds(passage)) return;
      // Pebble makes its URLs from the Host header, so they all lead here.
      const { host = '', 'user-agent': agent = '', 'content-type': type = 'text/plain' } = request.headers;
      const reply = await http.request(new URL(request.url!, pebble.directoryUrl).href, {
        method: request.method,
        headers: { host, 'user-agent': agent, 'content-type': type },
        body: body.length > 0 ? body : undefined,
        trusted: true,
      });
      if (reply.status < 300) {
        const done = { ...passage, answer: reply.body[0] === 0x7b ? JSON.parse(reply.body.toString()) : {} };
        tap.accepted.push(done);
        if (tap.holds(done)) return;
      } else if (reply.body.includes('badNonce')) tap.badNonces++;
      response.writeHead(reply.status, reply.headers).end(reply.body);
    } catch {
      response.destroy();
    }
  });
  server.keepAliveTimeout = 120_000;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await http.close();
  });
  const tap = {
    directoryUrl: `https://127.0.0.1:${(server.address() as AddressInfo).port}/dir`,
    /** What the CA has acted on. */
    accepted: [] as Passage[],
    badNonces: 0,
    /** Asked before a request reaches the CA, and after the CA has accepted it. With true, no answer ever comes. */
    holds: (_passage: Passage) => false,
    count: (step: Passage['step'], name?: string) =>
      tap.accepted.filter((passage) => passage.step === step && (!name || passage.name === name)).length,
  };
  return tap;
}
