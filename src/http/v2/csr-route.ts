import { type Static, Type } from 'typebox';
import { checkCsr } from '../../certs/csr-rules.js';
import { CertwrightError } from '../../core/errors.js';
import { sha256Hex } from '../../pki/hash.js';
import { describePublicKey } from '../../pki/public-key.js';
import type { Api } from '../context.js';
import { words } from '../shapes.js';
import { route } from './route.js';

const ParsedCsr = Type.Object({
  cn: words('The common name, or else the first DNS name.'),
  dns_names: Type.Array(Type.String(), { description: 'All that it asks for, beginning with `cn`.' }),
  key: words('Such as `RSA 2048` or `ECDSA P-256`.'),
  pubkey_hash: words('SHA-256 of the SubjectPublicKeyInfo, in hex.'),
});
export type ParsedCsrJson = Static<typeof ParsedCsr>;

export function addCsrRoute(api: Api): void {
  const body = Type.Object({ csr: words('PKCS#10 in PEM.') });
  const schema = { operationId: 'parseCsr', summary: 'Check a CSR as an order would, and store nothing', body };
  api.post('/utils/parse_csr', route(schema, ParsedCsr), async (request): Promise<ParsedCsrJson> => {
    const { names, publicKey } = checkCsr(request.body.csr);
    const [cn] = names;
    if (cn === undefined) {
      const message = 'the CSR has no name; it needs a domain as its common name or an alternative name';
      throw new CertwrightError('bad_csr', message, { field: 'csr' });
    }
    const kind = describePublicKey(publicKey);
    const key =
      kind.type === 'rsa' ? `RSA ${kind.bitLength}` : kind.type === 'ecdsa' ? `ECDSA ${kind.curve}` : kind.type;
    return { cn, dns_names: names, key, pubkey_hash: sha256Hex(publicKey) };
  });
}
