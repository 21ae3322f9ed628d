import { generateKeyPairSync } from 'node:crypto';
import { onTestFinished, vi } from 'vitest';
import type { AcmeAccount } from '../../src/acme/account.js';
import { AcmeClient, type Registration } from '../../src/acme/client.js';
import { generateAccountKey } from '../../src/acme/jws.js';
import type { Order } from '../../src/acme/resources.js';
import type { Clock } from '../../src/core/time.js';
import type { NetworkOptions } from '../../src/net/options.js';
import { createCsr } from '../../src/pki/csr-writer.js';

const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
export const csrFor = (names: string[], altNames = true) => createCsr({ privateKey, names, altNames }).der;

export function clientOf(directoryUrl: string, network: NetworkOptions = {}, clock: Clock = Date.now) {
  const client = new AcmeClient({ directoryUrl, network: { loopbackOnly: true, ...network }, clock });
  onTestFinished(() => client.close());
  return client;
}

export async function signUp(client: AcmeClient, more: Partial<Registration> = {}) {
  const registration = { key: generateAccountKey(), termsAccepted: true, ...more };
  return client.account({ key: registration.key, url: await client.register(registration) });
}

export async function reach(account: AcmeAccount, { url }: Order, status: Order['status']) {
  return vi.waitUntil(() => account.order(url).then((order) => order.status === status && order), { timeout: 30_000 });
}

/** Starts a challenge for each name that needs one, and waits for the order to be ready. */
export async function authorize(account: AcmeAccount, order: Order) {
  for (const url of order.authorizationUrls) {
    const { status, challenges } = await account.authorization(url);
    if (status === 'pending') await account.startChallenge(challenges[0]!.url);
  }
  return reach(account, order, 'ready');
}

export async function finish(account: AcmeAccount, order: Order, csr = csrFor(order.names)) {
  await account.finalize(await authorize(account, order), csr);
  return account.download((await reach(account, order, 'valid')).certificateUrl!);
}

export const obtain = async (account: AcmeAccount, ...names: string[]) =>
  finish(account, await account.newOrder({ names }));
