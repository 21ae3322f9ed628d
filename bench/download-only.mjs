// The floor for the ingest benchmark: fetches every entry of each URL and SIZE given, and throws the bytes away.
import { get } from 'node:http';

await Promise.all(
  JSON.parse(process.argv[2]).map(async ({ url, size }) => {
    for (let start = 0; start < size; start += 1000) {
      const page = `${url}ct/v1/get-entries?start=${start}&end=${start + 999}`;
      await new Promise((done, fail) => get(page, (response) => response.resume().on('end', done)).on('error', fail));
    }
  }),
);
