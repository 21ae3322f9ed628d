// The sandbox's fictional certificate authorities. Their ids are in saved state and in certificates' URLs.
import { TestAuthority } from './authority.js';
import type { CertificateUrls, NameFields } from './certificate-fields.js';
import type { KeyType } from './keys.js';

/** A company, as CCADB's CA information report describes one. */
export interface CaOwner {
  name: string;
  /** The first is also where its website is. */
  caaDomains: readonly [string, ...string[]];
}

const ALDER: CaOwner = { name: 'Alder Trust', caaDomains: ['alder.example'] };
const BIRCH: CaOwner = { name: 'Birch Certificates, Inc.', caaDomains: ['birch.example', 'birchcerts.example'] };
const CEDAR: CaOwner = { name: 'Cedar PKI', caaDomains: ['cedar.example'] };
const DOGWOOD: CaOwner = { name: 'Dogwood Security', caaDomains: ['dogwood.example'] };
const ELM: CaOwner = { name: 'Elm Certification', caaDomains: ['elm.example'] };
export const CA_OWNERS: readonly CaOwner[] = [ALDER, BIRCH, CEDAR, DOGWOOD, ELM];

export interface CaProfile {
  name: NameFields;
  /** It comes earlier in the table. A root has none. */
  parent?: string;
  key?: KeyType;
  /** Who owns the root above it. Without one, CCADB does not know this CA. */
  owner?: CaOwner;
  /** Who runs it, if not the owner. */
  subordinateOwner?: CaOwner;
  /** Its CRL is split into this many. */
  shards?: number;
  ocsp?: boolean;
  /** It signs precertificates for its parent, and nothing else. */
  signsPrecertificates?: boolean;
}

const nameOf = (organization: string, commonName: string): NameFields => ({ C: 'US', O: organization, CN: commonName });

const PROFILES = {
  'alder-root': { name: nameOf(ALDER.name, 'Alder Root X1'), key: 'P-384', owner: ALDER },
  alder: { name: nameOf(ALDER.name, 'Alder E1'), parent: 'alder-root', owner: ALDER, shards: 4 },

  'birch-root': { name: nameOf(BIRCH.name, 'Birch Global Root G2'), owner: BIRCH },
  birch: {
    name: nameOf(BIRCH.name, 'Birch RSA TLS CA 1'),
    parent: 'birch-root',
    key: 'RSA-2048',
    owner: BIRCH,
    ocsp: true,
  },
  // A white label: its name says Cirrus, but Birch runs it.
  cirrus: { name: nameOf('Cirrus Edge, Inc.', 'Cirrus Edge ECC CA-3'), parent: 'birch-root', owner: BIRCH, ocsp: true },

  'cedar-root': { name: nameOf(CEDAR.name, 'Cedar Root CA'), owner: CEDAR },
  cedar: { name: nameOf(CEDAR.name, 'Cedar Server CA 2'), parent: 'cedar-root', owner: CEDAR, ocsp: true },
  'cedar-signer': {
    name: nameOf(CEDAR.name, 'Cedar Precertificate Signer'),
    parent: 'cedar',
    signsPrecertificates: true,
  },
  dogwood: {
    name: nameOf(DOGWOOD.name, 'Dogwood DV CA'),
    parent: 'cedar-root',
    key: 'P-384',
    owner: CEDAR,
    subordinateOwner: DOGWOOD,
    ocsp: true,
  },

  // Trusted like the others, but no CAA record names it, and it issues only on request.
  'elm-root': { name: nameOf(ELM.name, 'Elm Root R1'), owner: ELM },
  elm: { name: nameOf(ELM.name, 'Elm TLS CA 1'), parent: 'elm-root', owner: ELM, ocsp: true },

  'rogue-root': { name: nameOf('Totally Legit Certs', 'Totally Legit Root') },
  rogue: { name: nameOf('Totally Legit Certs', 'Totally Legit CA'), parent: 'rogue-root' },
} satisfies Record<string, CaProfile>;

export type CaId = keyof typeof PROFILES;

export class SandboxCa {
  constructor(
    readonly id: CaId,
    readonly profile: CaProfile,
    readonly parent: SandboxCa | undefined,
    readonly authority: TestAuthority,
    private readonly serverUrl: string,
  ) {}

  /** One path for each shard, or one for a full CRL. */
  get crlPaths(): string[] {
    const { shards } = this.profile;
    return shards ? Array.from({ length: shards }, (_, i) => `crl/${this.id}-${i + 1}.crl`) : [`crl/${this.id}.crl`];
  }

  get crlUrls(): string[] {
    return this.crlPaths.map((path) => `${this.serverUrl}/${path}`);
  }

  get ocspPath(): string {
    return `ocsp/${this.id}`;
  }

  get certificatePath(): string {
    return `ca/${this.id}.cer`;
  }

  /** The URLs to put in a certificate that it issues. */
  urls(shard = 0): CertificateUrls {
    return {
      crlUrl: this.crlUrls[shard],
      ocspUrl: this.profile.ocsp ? `${this.serverUrl}/${this.ocspPath}` : undefined,
      caIssuersUrl: `${this.serverUrl}/${this.certificatePath}`,
    };
  }
}

export type SandboxCas = Readonly<Record<CaId, SandboxCa>>;

/** Makes every CA, with new keys unless `restore` supplies its authority. */
export function createCas(serverUrl: string, restore?: (id: CaId) => TestAuthority): SandboxCas {
  const cas = {} as Record<CaId, SandboxCa>;
  for (const [id, profile] of Object.entries(PROFILES) as [CaId, CaProfile][]) {
    const parent = profile.parent === undefined ? undefined : cas[profile.parent as CaId];
    cas[id] = new SandboxCa(id, profile, parent, restore?.(id) ?? createAuthority(profile, parent), serverUrl);
  }
  return cas;
}

function createAuthority({ name, key, signsPrecertificates }: CaProfile, parent: SandboxCa | undefined): TestAuthority {
  if (!parent) return TestAuthority.root({ name, key });
  if (signsPrecertificates) return parent.authority.precertificateSigner({ name });
  return parent.authority.subordinate({ name, key, ...parent.urls() });
}
