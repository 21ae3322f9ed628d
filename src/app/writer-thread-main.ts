// The entry point of the thread that `WriterThread` starts.
import { on } from 'node:events';
import { workerData } from 'node:worker_threads';
import { Committer } from '../issuances/committer.js';
import { unpackBatch } from './packed-batch.js';
import { openStore, withStore } from './store.js';
import { runThread } from './threads.js';
import type { WriterReply, WriterRequest } from './writer-thread.js';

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
      else await committer.accept(unpackBatch(request));
      send({ kind: 'done' });
    }
  }),
);
