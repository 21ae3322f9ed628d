import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { listen } from '../../src/http/server.js';
import { curlLine } from '../../web/pages/reference/curl-line.js';
import { routesOf } from '../../web/pages/reference/openapi.js';
import { needProgram } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { newSite, PASSWORD } from './site.js';

test("each of the reference's curl lines reaches its route with a key and all that the route requires", async (context) => {
  needProgram(context, 'curl');
  const { api, account } = await newSite(context, 'sqlite', { sandbox: true });
  // Nothing is carried out, so nothing is contacted.
  api.addHook('preHandler', async (request, reply) => reply.code(418).send(request.routeOptions.schema?.operationId));
  const url = await listen(api, { host: '127.0.0.1', port: 0 });
  const routes = routesOf(api.swagger() as never);
  const { secret } = await (await account('operator')).key();
  const cwd = scratchFolder();
  for (const name of ['FILE', 'request.csr', 'certificate.pem']) writeFileSync(join(cwd, name), 'text');
  const script = routes.map(
    (route) => `${curlLine(route, url).replace('-u ACCOUNT', `-u 'operator:${PASSWORD}'`)} -s; echo`,
  );
  const env = { PATH: process.env.PATH, CERTWRIGHT_API_KEY: secret };
  const { stdout } = await promisify(execFile)('sh', ['-c', script.join('\n')], { cwd, env });
  expect(stdout.trimEnd().split('\n')).toEqual(routes.map(({ operationId }) => operationId));
});
