import { Type } from 'typebox';
import { networkOptions } from '../../app/network.js';
import type { Certificates } from '../../certs/certificates.js';
import { testInstallation } from '../../certs/installation.js';
import type { ExpectedCertificate } from '../../certs/installation-verdict.js';
import { CertwrightError, hasCode } from '../../core/errors.js';
import { decodePem } from '../../pki/pem.js';
import { accountOf } from '../access.js';
import type { Api, ApiContext } from '../context.js';
import { HeldRequests } from './held-requests.js';
import { CnParameter, route } from './route.js';
import { InstallationResults } from './schemas.js';

export const TEST_LIMITS = { perAccount: 4, inAll: 32 };

export function addInstallationRoute(api: Api, certs: Certificates, { settings }: ApiContext): void {
  const tests = new HeldRequests(api, TEST_LIMITS);
  const network = networkOptions(settings);
  const schema = {
    operationId: 'testCert',
    summary: 'Check that servers send the current certificate',
    params: CnParameter,
    querystring: Type.Object({
      hostname: Type.Optional(
        Type.Array(Type.String(), { description: "Names or addresses. The default is the certificate's names." }),
      ),
      port: Type.Optional(Type.Integer({ minimum: 1, maximum: 65535, description: 'The default is 443.' })),
    }),
  };
  api.get('/certs/:cn/test', route(schema, InstallationResults), async (request, reply) => {
    const { hostname: hosts = [], port = 443 } = request.query;
    const expected = await expectedOf(certs, accountOf(request), request.params.cn);
    const result = await tests.hold(reply, (signal) => testInstallation({ expected, hosts, port }, network, signal));
    if (result) return { result };
    reply.header('retry-after', 5);
    throw new CertwrightError(
      'rate_limited',
      `too many tests are running; an account may run ${TEST_LIMITS.perAccount} at once`,
    );
  });
}

/** Until the first certificate is issued, a server is right to send the temporary one. */
async function expectedOf(certs: Certificates, account: number, cn: string): Promise<ExpectedCertificate> {
  try {
    return await certs.installed(account, cn);
  } catch (error) {
    if (!hasCode(error, 'no_active_instance')) throw error;
    const { pending } = await certs.get(account, cn, new Set(['pending.crt', 'pending.root']));
    const [leaf, root] = decodePem(`${pending?.crt ?? ''}${pending?.root ?? ''}`).map(({ der }) => der);
    if (!pending || !leaf) throw error;
    return { names: pending.dns_names, leaf, chain: [], root };
  }
}
