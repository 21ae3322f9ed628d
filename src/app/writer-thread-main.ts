// The entry point of the thread that `WriterThread` starts.
import { on } from 'node:events';
import { workerData } from 'node:worker_threads';
import { Committer } from '../issuances/committer.js';
import type { KeptEntry } from '../issuances/entry-filter.js';
import { asBuffer } from '../pki/certificate.js';
import { openStore, withStore } from './store.js';
import { runThread } from './threads.js';
import type { WriterReply, WriterRequest } from './writer-thread.js';

/** A Buffer crosses between threads as a plain Uint8Array. */
function restoreBuffers({ sighting, fault }: KeptEntry): void {
  if (fault) fault.leafInput = asBuffer(fault.leafInput);
  if (!sighting) return;
  sighting.der = asBuffer(sighting.der);
  sighting.signer &&= asBuffer(sighting.signer);
  if (sighting.chainKeys.length > 0) sighting.chainKeys = sighting.chainKeys.map(asBuffer);
}

await runThread((port) =>
  withStore(openStore(workerData), async (database) => {
    const send = (reply: WriterReply): void => port.postMessage(reply);
    const committer = new Committer({
      database,
      clock: Date.now,
      onStored: (stored) => send({ kind: 'stored', stored }),
    });
    for await (const [request] of on(port, 'message') as AsyncIterable<[WriterRequest]>) {
      if (request === 'close') return committer.flush();
      if (request === 'flush') await committer.flush();
      else {
        request.items.forEach(restoreBuffers);
        await committer.accept(request);
      }
      send({ kind: 'done' });
    }
  }),
);
