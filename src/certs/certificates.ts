// Every operation of API v2. Each starts from an account and a common name, so none reaches another account's rows.
import { CertwrightError } from '../core/errors.js';
import { decodePem } from '../pki/pem.js';
import { approverAddresses, emailObstacle } from './approval-rules.js';
import { absentCertJson, certsJson } from './cert-json.js';
import { activeInstance, findCert, findInstance, type InstanceKey, requireActive, requireCert } from './cert-store.js';
import { updateCert } from './cert-update.js';
import { certificatePem, loadChain } from './chains.js';
import type { CertContext } from './context.js';
import { confirmLink, peekLink } from './email-approval.js';
import { importCertificate } from './importing.js';
import { instancesJson } from './instance-json.js';
import { approvalStatus } from './name-json.js';
import { bare, commonName, isWildcard, namesIn } from './names.js';
import { redoApproval, startOrder } from './ordering.js';
import { type RevocationRequest, revokeCert } from './revocation.js';
import type * as shapes from './shapes.js';
import type { CertJson, Expand, InstanceJson } from './shapes.js';
import type { Cert, Instance } from './tables.js';

/** What a server should present for a certificate, in DER. */
export interface Installed {
  names: string[];
  leaf: Buffer;
  chain: Buffer[];
  root?: Buffer | undefined;
}

export interface CertQuery {
  /** A common name. */
  after?: string | undefined;
  limit?: number | undefined;
  tag?: string | undefined;
}

export class Certificates {
  readonly context: CertContext;

  constructor(context: CertContext) {
    this.context = context;
  }

  async get(account: number, given: string, expand: Expand): Promise<CertJson> {
    const cn = commonName(given);
    const cert = await findCert(this.context.database.queries, account, cn);
    return cert ? this.certJson(cert, expand) : absentCertJson(cn, expand);
  }

  /** In the order of their common names. No status is checked, since that would ask the network about each name. */
  async list(account: number, expand: Expand, { after = '', limit, tag }: CertQuery = {}): Promise<CertJson[]> {
    const rows = await this.context.database.queries
      .selectFrom('certs')
      .selectAll()
      .where('account', '=', account)
      .where('cn', '>', after.toLowerCase().replaceAll('\0', ''))
      .orderBy('cn')
      .$if(limit !== undefined && tag === undefined, (query) => query.limit(limit as number))
      .execute();
    const certs = tag === undefined ? rows : rows.filter(({ tags }) => JSON.parse(tags).includes(tag)).slice(0, limit);
    return certsJson(this.context, certs, new Set([...expand].filter((path) => !path.endsWith('.status'))));
  }

  async update(account: number, cn: string, patch: shapes.CertPatch, expand: Expand): Promise<CertJson> {
    return this.certJson(await updateCert(this.context, account, commonName(cn), patch), expand);
  }

  async buy(account: number, cn: string, expand: Expand): Promise<InstanceJson> {
    return this.instanceJson(await startOrder(this.context, await this.cert(account, cn), 'buy'), expand);
  }

  async reissue(account: number, cn: string, expand: Expand): Promise<InstanceJson> {
    return this.instanceJson(await startOrder(this.context, await this.cert(account, cn), 'reissue'), expand);
  }

  async redoApproval(account: number, cn: string, expand: Expand): Promise<InstanceJson> {
    return this.instanceJson(await redoApproval(this.context, await this.cert(account, cn)), expand);
  }

  async revoke(account: number, cn: string, request: RevocationRequest): Promise<shapes.RevocationJson> {
    return revokeCert(this.context, await this.cert(account, cn), request);
  }

  async import(account: number, cn: string, crt: string, expand: Expand): Promise<InstanceJson> {
    return this.instanceJson(await importCertificate(this.context, await this.cert(account, cn), crt), expand);
  }

  async instance(account: number, given: string, key: InstanceKey, expand: Expand): Promise<InstanceJson> {
    const { database, clock } = this.context;
    const cn = commonName(given);
    const cert = await findCert(database.queries, account, cn);
    if (cert) return this.instanceJson(await findInstance(database.queries, cert, key, clock()), expand);
    const code = 'id' in key ? 'no_such_instance' : 'no_such_pubkey_hash';
    throw new CertwrightError(code, `your account has no certificate for ${cn}`);
  }

  /** Newest first. */
  async instances(
    account: number,
    cn: string,
    expand: Expand,
    { before = Number.MAX_SAFE_INTEGER, limit = 100 }: { before?: number | undefined; limit?: number | undefined } = {},
  ): Promise<InstanceJson[]> {
    const { id } = await this.cert(account, cn);
    const instances = this.context.database.queries.selectFrom('cert_instances').selectAll().where('cert', '=', id);
    const page = await instances.where('id', '<', before).orderBy('id', 'desc').limit(limit).execute();
    return instancesJson(this.context, page, expand);
  }

  async installed(account: number, cn: string): Promise<Installed> {
    const { database, clock } = this.context;
    const instance = await requireActive(database.queries, await this.cert(account, cn), clock());
    const { intermediates, root } = await loadChain(database.queries, instance.chain as number);
    const derOf = (pem: string): Buffer[] => decodePem(pem).map(({ der }) => der);
    const names = bare(namesIn(instance.names));
    return { names, leaf: instance.der as Buffer, chain: intermediates.flatMap(derOf), root: derOf(root ?? '')[0] };
  }

  types(): string[] {
    return this.context.cas.types;
  }

  async approvalChoices(account: number, type: string, given: string): Promise<shapes.ApprovalChoicesJson> {
    const { context } = this;
    const [ca] = context.cas.requireCasOf(type.toLowerCase());
    const name = commonName(given);
    const [options, dns, http] = await Promise.all([
      context.approvals.dns.options(account, name),
      approvalStatus(context, { account, ca }, 'dns', name),
      isWildcard(name) ? undefined : approvalStatus(context, { account, ca }, 'http', name),
    ]);
    const canMail = emailObstacle(context, ca) === undefined;
    return {
      email: { available: canMail, addresses: canMail ? approverAddresses(name) : [] },
      dns: { available: options.length > 0 || dns.ready, integrated: dns.integrated },
      http: { available: http !== undefined, integrated: http?.ready === true },
    };
  }

  /** The active certificate and its chain in PEM, or nothing if there is none. */
  async download(token: string): Promise<string> {
    const { database, clock } = this.context;
    const certs = database.queries.selectFrom('certs').selectAll();
    const cert = /^[\w-]+$/.test(token) && (await certs.where('download_token', '=', token).executeTakeFirst());
    if (!cert) throw new CertwrightError('not_found', 'there is no certificate at this address');
    const instance = await activeInstance(database.queries, cert, clock());
    if (!instance) return '';
    const { intermediates } = await loadChain(database.queries, instance.chain as number);
    return [certificatePem(instance.der as Buffer), ...intermediates].join('');
  }

  emailApproval(token: string): Promise<shapes.EmailApprovalJson> {
    return peekLink(this.context, token);
  }

  confirmEmailApproval(token: string): Promise<shapes.EmailApprovalJson> {
    return confirmLink(this.context, token);
  }

  async close(): Promise<void> {
    await Promise.all([this.context.acme.close(), this.context.http.close()]);
  }

  private cert(account: number, cn: string): Promise<Cert> {
    return requireCert(this.context.database.queries, account, commonName(cn));
  }

  private async certJson(cert: Cert, expand: Expand): Promise<CertJson> {
    return (await certsJson(this.context, [cert], expand))[0] as CertJson;
  }

  private async instanceJson(instance: Instance, expand: Expand): Promise<InstanceJson> {
    return (await instancesJson(this.context, [instance], expand))[0] as InstanceJson;
  }
}
