// The parts of API v2's answers that the client reads. They are checked by hand, since loading a schema library would
// take longer than a whole run. Other members pass through, for `--json`.

/** Throws the path of the first value that is wrong. */
export type Shape<T> = (value: unknown, path: string) => T;
type Of<S> = S extends Shape<infer T> ? T : never;

const when =
  <T>(test: (value: unknown) => boolean): Shape<T> =>
  (value, path) => {
    if (test(value)) return value as T;
    throw new Error(`${path} is ${value === undefined ? 'missing' : 'not as expected'}`);
  };

const text = when<string>((value) => typeof value === 'string');
const flag = when<boolean>((value) => typeof value === 'boolean');
const count = when<number>((value) => Number.isSafeInteger(value) && (value as number) >= 0);
/** Unix seconds, up to the year 9999. */
const time = when<number>((value) => typeof value === 'number' && value >= 0 && value < 253_402_300_800);

const maybe =
  <T>(shape: Shape<T>): Shape<T | null | undefined> =>
  (value, path) =>
    value === null || value === undefined ? value : shape(value, path);

const listOf =
  <T>(shape: Shape<T>): Shape<T[]> =>
  (value, path) =>
    when<unknown[]>(Array.isArray)(value, path).map((item, index) => shape(item, `${path}[${index}]`));

const record =
  <Members extends Record<string, Shape<unknown>>>(members: Members): Shape<{ [K in keyof Members]: Of<Members[K]> }> =>
  (value, path) => {
    const found = when<Record<string, unknown>>((it) => typeof it === 'object' && it !== null)(value, path);
    for (const [name, shape] of Object.entries(members)) shape(found[name], `${path}.${name}`);
    return found as never;
  };

const status = maybe(record({ ready: flag, problem: maybe(text) }));

const SAN = record({
  value: text,
  approval_method: maybe(text),
  approver_email: maybe(text),
  dns_approval: maybe(record({ options: listOf(record({ name: text, type: text, value: text })), status })),
  http_approval: maybe(record({ options: listOf(record({ path: text, proxy_to: text })), status })),
});

export const INSTANCE = record({
  id: count,
  state: text,
  expiring: flag,
  pubkey_hash: text,
  sha256_fingerprint: maybe(text),
  expiration: maybe(time),
  renew_at: maybe(time),
  dns_names: listOf(text),
  notice: maybe(text),
  ca: maybe(text),
  order: maybe(
    record({
      step: text,
      problem: maybe(text),
      approvals: listOf(
        record({ name: text, approval_method: text, approver_email: maybe(text), status: text, problem: maybe(text) }),
      ),
    }),
  ),
  failure: maybe(record({ message: text, next_step: text })),
  crt: maybe(text),
  chain: maybe(listOf(text)),
  root: maybe(text),
});

export const CERT = record({
  exists: flag,
  cn: text,
  auto_renew: flag,
  muted: flag,
  type: maybe(text),
  approval_method: maybe(text),
  approver_email: maybe(text),
  sans: maybe(listOf(SAN)),
  tags: listOf(text),
  pubkey_hash: maybe(text),
  dns_names: listOf(text),
  notice: maybe(text),
  approvals: maybe(listOf(SAN)),
  csr: maybe(text),
  current: maybe(INSTANCE),
  pending: maybe(INSTANCE),
  latest: maybe(INSTANCE),
});

export const CERT_LIST = record({ data: listOf(CERT) });

export const CHOICES = record({
  email: record({ available: flag, addresses: listOf(text) }),
  dns: record({ available: flag }),
  http: record({ available: flag }),
});

export const REVOCATION = record({
  status: text,
  num_revoked: count,
  num_active: count,
  num_imported: count,
  problem: maybe(text),
});

const TEST_RESULT = record({
  hostname: text,
  ip_address: text,
  status: text,
  correct: maybe(flag),
  chained: maybe(flag),
  dummy: maybe(flag),
  error: maybe(text),
});

export const TEST = record({ result: listOf(TEST_RESULT) });
export const REFUSAL = record({ reason: text, message: text, retry_after: maybe(count) });

export type San = Of<typeof SAN>;
export type Instance = Of<typeof INSTANCE>;
export type Cert = Of<typeof CERT>;
export type Choices = Of<typeof CHOICES>;
export type Revocation = Of<typeof REVOCATION>;
export type TestResult = Of<typeof TEST_RESULT>;
