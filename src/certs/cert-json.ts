import { csrPem } from '../pki/csr.js';
import { DEFAULT_AUTO_RENEW } from './cert-update.js';
import type { CertContext } from './context.js';
import { instancesJson, secondsOf } from './instance-json.js';
import { stateOf } from './lifetime.js';
import { nameJson, sansJson, statusesIn, under, wants } from './name-json.js';
import { bare, defaultSan, isWildcard, planNames, type RequestedName } from './names.js';
import type { CertJson, Expand, InstanceJson } from './shapes.js';
import type { Cert, Instance } from './tables.js';

const ROLES = ['current', 'pending', 'latest'] as const;
type Role = (typeof ROLES)[number];

/** An object that does not exist yet. A client makes its CSR from `dn`. */
export function absentCertJson(cn: string, expand: Expand): CertJson {
  return {
    exists: false,
    cn,
    wildcard: isWildcard(cn),
    dn: { CN: cn },
    auto_renew: DEFAULT_AUTO_RENEW,
    muted: false,
    approval_method: null,
    type: null,
    sans: null,
    tags: [],
    pubkey_hash: null,
    current_download: null,
    billed_through: null,
    subscription_ending: true,
    dns_names: [cn, defaultSan(cn) ?? []].flat(),
    notice: null,
    ...Object.fromEntries(ROLES.filter((role) => wants(expand, role)).map((role) => [role, null])),
  };
}

/** The queries do not grow in number with the objects. */
export async function certsJson(context: CertContext, certs: readonly Cert[], expand: Expand): Promise<CertJson[]> {
  const instances = await instancesOf(context, certs, expand);
  const shown = new Map<Role, Map<number, InstanceJson>>();
  for (const role of ROLES.filter((it) => wants(expand, it))) {
    const rows = [...instances[role].values()];
    const jsons = await instancesJson(context, rows, under(expand, role));
    shown.set(role, new Map(rows.map(({ cert }, at) => [cert, jsons[at] as InstanceJson])));
  }
  const all: CertJson[] = [];
  for (const cert of certs) {
    const json = await certJson(context, cert, instances.current.get(cert.id), expand);
    for (const [role, byCert] of shown) json[role] = byCert.get(cert.id) ?? null;
    all.push(json);
  }
  return all;
}

/** Without its instances. */
export async function certJson(
  context: CertContext,
  cert: Cert,
  current: Instance | undefined,
  expand: Expand,
): Promise<CertJson> {
  const ca = context.cas.casOf(cert.type)?.[0];
  const { names, hasDefaultSans, notice, conflict } = planNames(cert, ca?.namesFromOrder ?? false);
  const scope = { account: cert.account, ca, statuses: statusesIn(expand) };
  const showsSans = !hasDefaultSans || wants(expand, 'approvals');
  const [own, sans] = await Promise.all([
    nameJson(context, scope, names[0] as RequestedName),
    showsSans ? sansJson(context, scope, names.slice(1)) : [],
  ]);
  return {
    exists: true,
    cn: cert.cn,
    wildcard: isWildcard(cert.cn),
    dn: { CN: cert.cn },
    auto_renew: cert.auto_renew === 1,
    muted: cert.muted === 1,
    ...own,
    type: cert.type,
    sans: hasDefaultSans ? null : sans,
    tags: JSON.parse(cert.tags),
    pubkey_hash: cert.pubkey_hash,
    current_download: `${context.publicUrl()}/api/v2/downloads/${cert.download_token}`,
    billed_through: current ? secondsOf(current.not_after as number) : null,
    subscription_ending: true,
    dns_names: bare(names),
    notice: conflict === null ? notice : `It cannot be ordered yet: ${conflict}`,
    ...(wants(expand, 'approvals') && { approvals: [{ type: 'dns', value: cert.cn, ...own }, ...sans] }),
    ...(expand.has('csr') && { csr: csrPem({ der: cert.csr }) }),
  };
}

/** By role and then by object. One statement reads them all, so an order that ends meanwhile shows in one role. */
async function instancesOf(
  { database, clock }: CertContext,
  certs: readonly Cert[],
  expand: Expand,
): Promise<Record<Role, Map<number, Instance>>> {
  const isListed = database.isAnyOf(
    'id',
    certs.map(({ id }) => id),
  );
  const listed = database.queries.selectFrom('certs').where(isListed);
  const newest = (onlyPending: boolean): typeof ids =>
    listed.select((outer) =>
      outer
        .selectFrom('cert_instances as own')
        .select('own.id')
        .whereRef('own.cert', '=', 'certs.id')
        .$if(onlyPending, (query) => query.where('own.status', '=', 'pending'))
        .orderBy('own.id', 'desc')
        .limit(1)
        .as('id'),
    );
  const ids = listed.select('current as id');
  const wanted = ids
    .$if(wants(expand, 'pending'), (query) => query.unionAll(newest(true)))
    .$if(wants(expand, 'latest'), (query) => query.unionAll(newest(false)));
  const rows = await database.queries
    .selectFrom('cert_instances')
    .innerJoin('certs as owner', 'owner.id', 'cert_instances.cert')
    .selectAll('cert_instances')
    .select('owner.current')
    .where('cert_instances.id', 'in', wanted)
    .orderBy('cert_instances.id')
    .execute();
  const now = clock();
  const byCert = (instances: Instance[]): Map<number, Instance> => new Map(instances.map((it) => [it.cert, it]));
  return {
    current: byCert(rows.filter((row) => row.id === row.current && stateOf(row, now) === 'active')),
    pending: byCert(rows.filter(({ status }) => status === 'pending')),
    latest: byCert(rows),
  };
}
