// Orders from a pasted CSR. With `cn` in the query it gives that certificate a new key or new names.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { CertJson } from '../../../src/certs/shapes.js';
import type { ParsedCsrJson } from '../../../src/http/v2/csr-route.js';
import {
  ApiError,
  api,
  Button,
  Card,
  Check,
  Facts,
  Field,
  Form,
  Loaded,
  Notice,
  navigate,
  Page,
  type PageProps,
  PemField,
  publicPem,
  useResource,
} from '../../ui/index.js';
import { ApprovalFields, approvalPatch } from './approval-fields.js';
import { certPage, certUrl } from './cert-facts.js';
import { CsrHelp } from './csr-help.js';

type Request = ParsedCsrJson & { csr: string };
type Product = { type: string; description: string };

export default function NewCertificatePage({ query }: PageProps): VNode {
  const cn = query.get('cn');
  const [request, setRequest] = useState<Request>();
  const existing = useResource<CertJson>(cn && certUrl(cn)).data;

  async function read(text: string): Promise<void> {
    const csr = publicPem(text, ['CERTIFICATE REQUEST']);
    if (!csr)
      throw new ApiError(
        400,
        'not_pem',
        'that is not a whole CSR, which runs from BEGIN CERTIFICATE REQUEST to END CERTIFICATE REQUEST',
        'csr',
      );
    const parsed = await api.post<ParsedCsrJson>('/api/v2/utils/parse_csr', { csr });
    if (cn && !parsed.dns_names.includes(cn))
      throw new ApiError(400, 'bad_csr', `this CSR is for ${parsed.dns_names.join(', ')}, and must have ${cn}`, 'csr');
    setRequest({ ...parsed, cn: cn || parsed.cn, csr });
  }

  const back = cn ? { href: certPage(cn), label: cn } : { href: '/certificates', label: 'Your certificates' };
  return (
    <Page
      title={cn ? 'Change the key or names' : 'Order a certificate'}
      back={back}
      lead="A certificate signing request (CSR) holds your names and public key. The private key never leaves you."
    >
      {request ? (
        <Review request={request} onBack={() => setRequest(undefined)} />
      ) : (
        <div class="columns">
          <Card title="Paste a CSR">
            <Form submit="Continue" onSubmit={(data) => read(String(data.get('csr')))}>
              <PemField label="CSR" name="csr" placeholder="-----BEGIN CERTIFICATE REQUEST-----" />
            </Form>
          </Card>
          <CsrHelp key={existing?.cn} names={existing?.dns_names} onCsr={read} />
        </div>
      )}
    </Page>
  );
}

function Review({ request, onBack }: { request: Request; onBack(): void }): VNode {
  const cert = useResource<CertJson>(`${certUrl(request.cn)}?expand=current`);
  const products = useResource<{ data: Product[] }>('/api/v2/products');
  const other = (
    <Button small onClick={onBack}>
      Use another CSR
    </Button>
  );
  return (
    <Card title="Check and order" actions={other}>
      <Loaded resource={products}>
        {({ data }) => (
          <Loaded resource={cert}>{(cert) => <OrderForm request={request} cert={cert} products={data} />}</Loaded>
        )}
      </Loaded>
    </Card>
  );
}

function OrderForm({ request, cert, products }: { request: Request; cert: CertJson; products: Product[] }): VNode {
  const { cn, csr, key } = request;
  const names = [cn, ...request.dns_names.filter((name) => name !== cn)];
  const [type, setType] = useState(
    products.find((it) => it.type === (cert.type ?? 'dv'))?.type ?? products[0]?.type ?? 'dv',
  );
  const lost = cert.exists ? (cert.current ?? cert).dns_names.filter((name) => !names.includes(name)) : [];

  async function order(data: FormData): Promise<void> {
    await api.post(certUrl(cn), { csr, type, auto_renew: data.has('auto_renew'), ...approvalPatch(data, names, cert) });
    await api.post(`${certUrl(cn)}/${cert.current ? 'reissue' : 'buy'}`);
    navigate(certPage(cn));
  }

  return (
    <Form submit="Order" onSubmit={order}>
      <Facts
        items={[
          ['Names', names.join(', ')],
          ['Key', key],
          ['Type', products.length === 1 && products[0]?.description],
        ]}
      />
      {cert.exists && (
        <Notice tone={lost.length > 0 ? 'warn' : 'info'} title={`You already have ${cn}`}>
          This CSR takes the place of its present one, for renewals too. Nothing is revoked.
          {lost.length > 0 && <strong> The new certificate will not cover {lost.join(', ')}.</strong>}
        </Notice>
      )}
      {products.length > 1 && (
        <Field label="Type">
          <select name="type" value={type} onChange={({ currentTarget }) => setType(currentTarget.value)}>
            {products.map((it) => (
              <option key={it.type} value={it.type}>
                {it.description}
              </option>
            ))}
          </select>
        </Field>
      )}
      <ApprovalFields names={names} type={type} cert={cert} />
      <Check
        name="auto_renew"
        defaultChecked={cert.auto_renew}
        label="Renew automatically"
        hint="This needs approval by DNS or a proxy line."
      />
    </Form>
  );
}
