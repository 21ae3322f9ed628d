// SSLMate's API v2, with the routes and habits that its `sslmate` client relies on.
import { openCertificates } from '../../app/certificates.js';
import type { Api, ApiContext } from '../context.js';
import { addApprovalPage } from './approval-page.js';
import { acceptArguments } from './arguments.js';
import { addCertRoutes } from './cert-routes.js';
import { addClientRoutes } from './client-routes.js';
import { addCsrRoute } from './csr-route.js';
import { addInstallationRoute } from './installation-route.js';
import { addInstanceRoutes } from './instance-routes.js';
import { addProductRoutes } from './product-routes.js';
import { Cert, CertInstance, San, V2Error } from './schemas.js';

export async function addV2Routes(root: Api, context: ApiContext): Promise<void> {
  const certs = await openCertificates(context);
  root.addHook('onClose', () => certs.close());
  root.addSchema(V2Error).addSchema(San).addSchema(CertInstance).addSchema(Cert);
  // Each has a scope of its own, since each reads bodies in its own way.
  await root.register((api: Api, _options, done) => {
    addApprovalPage(api, certs, context);
    done();
  });
  const addRoutes = (api: Api, _options: object, done: () => void): void => {
    acceptArguments(api);
    let isStopping = false;
    api.addHook('preClose', async () => {
      isStopping = true;
    });
    api.addHook('onSend', async (_request, reply) => {
      // The server closes only the connections that are idle as it begins to stop, and would wait for this one.
      if (isStopping) reply.header('connection', 'close');
      // The client compares the whole header, and takes one with a charset for something other than JSON.
      if (String(reply.getHeader('content-type')).startsWith('application/json;')) reply.type('application/json');
    });
    addCertRoutes(api, certs);
    addInstanceRoutes(api, certs);
    addInstallationRoute(api, certs, context);
    addProductRoutes(api, certs);
    addClientRoutes(api, context);
    addCsrRoute(api);
    done();
  };
  await root.register(addRoutes, { prefix: '/api/v2' });
}
