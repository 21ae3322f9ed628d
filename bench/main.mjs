// Usage: npm run bench -- [NAME...] [--issuances N] [--rounds N]
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';

const BENCHMARKS = ['ingest', 'search', 'crl', 'pkcs12'];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { issuances: { type: 'string', default: '100000' }, rounds: { type: 'string', default: '3' } },
});
const options = { issuances: Number(values.issuances), rounds: Number(values.rounds) };
if (!positionals.every((name) => BENCHMARKS.includes(name)) || !(options.issuances > 0 && options.rounds > 0)) {
  console.error(`usage: npm run bench -- [${BENCHMARKS.join('|')}]... [--issuances N] [--rounds N]`);
  process.exit(2);
}
console.log(`${cpus().length} cores, ${cpus()[0].model}, Node ${process.version}`);
for (const name of positionals.length > 0 ? positionals : BENCHMARKS)
  await (await import(`./${name}.mjs`)).run(options);
