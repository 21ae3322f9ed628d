import { randomFillSync, randomInt } from 'node:crypto';
import { parseCertificate } from '../pki/certificate.js';
import { sequence, time } from '../pki/der-writer.js';
import { sha256 } from '../pki/hash.js';
import {
  authorityKeyIdentifier,
  CA_KEY_USAGE,
  type CertificateUrls,
  DOMAIN_VALIDATED,
  distinguishedName,
  extendedKeyUsage,
  IS_CA,
  IS_NOT_CA,
  KeyPurpose,
  type NameFields,
  SUBSCRIBER_KEY_USAGE,
  subjectAltName,
  subjectKeyIdentifier,
  urlExtensions,
} from './certificate-fields.js';
import { type KeyType, keyIdOf, SigningKey, subscriberKey } from './keys.js';
import { encodeTbs, type Issuer, TestIssuance } from './test-issuance.js';

export interface AuthorityOptions extends CertificateUrls {
  /** Attributes, or a Name in DER. */
  name?: NameFields | Buffer;
  /** The type of key to make (P-256 by default), or another authority's key, to cross-sign it. */
  key?: KeyType | SigningKey;
  /** By default it is valid from 2000 to 2049, so that it suits any test's clock. */
  notBefore?: number;
  notAfter?: number;
  extraExtensions?: readonly Buffer[];
}

export interface IssueOptions extends CertificateUrls {
  /** By default the first of `dnsNames`, if it fits. */
  commonName?: string;
  /** Written as given, so Unicode names need Punycode. With none, there is no subjectAltName. */
  dnsNames: readonly (string | Uint8Array)[];
  notBefore: number;
  notAfter: number;
  /** A SubjectPublicKeyInfo, or the type of key to make up (RSA-2048 by default). */
  publicKey?: Buffer | KeyType;
  /** The INTEGER's content, written as given. */
  serial?: Buffer;
  /** Signs the precertificate: a result of `precertificateSigner`. */
  signer?: TestAuthority;
  /** Dotted identifiers, in place of server and client authentication. */
  keyPurposes?: readonly string[];
  /** With false, the certificate has no SCT extension. */
  embedScts?: boolean;
  /** DER in place of the subject. */
  subject?: Buffer;
  /** DER in place of the two times. */
  validity?: Buffer;
  /** DER in place of all the usual extensions. */
  extensions?: readonly Buffer[];
  extraExtensions?: readonly Buffer[];
}

/** Fit for JSON. It holds the private key. */
export interface SavedAuthority {
  key: string;
  chain: string[];
}

const TLS_PURPOSES = extendedKeyUsage([KeyPurpose.serverAuth, KeyPurpose.clientAuth]);
const MAX_COMMON_NAME = 64;

/** A certificate authority that signs whatever it is asked to. */
export class TestAuthority implements Issuer {
  readonly certificate: Buffer;
  readonly subject: Buffer;
  readonly keyId: Buffer;
  readonly keyHash: Buffer;
  readonly keyIdExtension: Buffer;

  private constructor(
    readonly key: SigningKey,
    readonly chain: readonly Buffer[],
  ) {
    this.certificate = chain[0] as Buffer;
    this.subject = parseCertificate(this.certificate).subject;
    this.keyId = keyIdOf(key.publicKey);
    this.keyHash = sha256(key.publicKey);
    this.keyIdExtension = authorityKeyIdentifier(this.keyId);
  }

  static root(options: AuthorityOptions = {}): TestAuthority {
    return TestAuthority.create(undefined, 'Root', options);
  }

  static restore({ key, chain }: SavedAuthority): TestAuthority {
    return new TestAuthority(
      new SigningKey(key),
      chain.map((certificate) => Buffer.from(certificate, 'base64')),
    );
  }

  subordinate(options: AuthorityOptions = {}): TestAuthority {
    return TestAuthority.create(this, 'Issuing CA', options);
  }

  /** A precertificate signing certificate (RFC 6962 section 3.1), to give to `issue` as `signer`. */
  precertificateSigner(options: Omit<AuthorityOptions, 'key'> = {}): TestAuthority {
    // A log keeps the precertificate's signature algorithm in the TBS, so the two keys must be of one kind.
    const { privateKey } = this.key;
    const curve = privateKey.asymmetricKeyDetails?.namedCurve === 'secp384r1' ? 'P-384' : 'P-256';
    return TestAuthority.create(this, 'Precertificate Signer', {
      ...options,
      key: privateKey.asymmetricKeyType === 'rsa' ? 'RSA-2048' : curve,
      extraExtensions: [extendedKeyUsage([KeyPurpose.precertificateSigning]), ...(options.extraExtensions ?? [])],
    });
  }

  save(): SavedAuthority {
    return { key: this.key.save(), chain: this.chain.map((certificate) => certificate.toString('base64')) };
  }

  issue(options: IssueOptions): TestIssuance {
    const publicKey = Buffer.isBuffer(options.publicKey) ? options.publicKey : subscriberKey(options.publicKey);
    const [first] = options.dnsNames;
    const fitting = typeof first === 'string' && first.length <= MAX_COMMON_NAME ? first : undefined;
    const subject = options.subject ?? distinguishedName({ CN: options.commonName ?? fitting });
    const usual = options.extensions ?? this.subscriberExtensions(options, subject, publicKey);
    const fields = {
      serial: options.serial ?? randomSerial(),
      validity: options.validity ?? sequence(time(options.notBefore), time(options.notAfter)),
      subject,
      publicKey,
      extensions: [...usual, ...(options.extraExtensions ?? [])],
    };
    return new TestIssuance(fields, this, options.signer ?? this, options.embedScts ?? true);
  }

  private subscriberExtensions(options: IssueOptions, subject: Buffer, publicKey: Buffer): Buffer[] {
    // RFC 5280 section 4.2.1.6: the alternative names are critical when the subject is empty.
    const names = options.dnsNames.length > 0 ? [subjectAltName(options.dnsNames, subject.length === 2)] : [];
    return [
      SUBSCRIBER_KEY_USAGE,
      options.keyPurposes ? extendedKeyUsage(options.keyPurposes) : TLS_PURPOSES,
      IS_NOT_CA,
      // Any unique value will do, and this one does not need the key to be well formed.
      subjectKeyIdentifier(sha256(publicKey).subarray(0, 20)),
      this.keyIdExtension,
      ...names,
      DOMAIN_VALIDATED,
      ...urlExtensions(options),
    ];
  }

  private static create(parent: TestAuthority | undefined, role: string, options: AuthorityOptions): TestAuthority {
    const key = options.key instanceof SigningKey ? options.key : SigningKey.generate(options.key);
    const keyId = keyIdOf(key.publicKey);
    const { name = { C: 'US', O: 'Example Test CA', CN: `Example Test ${role} ${keyId.toString('hex', 0, 4)}` } } =
      options;
    const { notBefore = Date.UTC(2000, 0), notAfter = Date.UTC(2049, 11, 31) } = options;
    const subject = Buffer.isBuffer(name) ? name : distinguishedName(name);
    const issuer = parent ?? { key, subject };
    const tbs = encodeTbs(issuer, {
      serial: randomSerial(),
      validity: sequence(time(notBefore), time(notAfter)),
      subject,
      publicKey: key.publicKey,
      extensions: [
        CA_KEY_USAGE,
        IS_CA,
        subjectKeyIdentifier(keyId),
        ...(parent ? [parent.keyIdExtension] : []),
        ...urlExtensions(options),
        ...(options.extraExtensions ?? []),
      ],
    });
    return new TestAuthority(key, [issuer.key.seal(tbs), ...(parent?.chain ?? [])]);
  }
}

/** Sixteen bytes, of which the first keeps the number positive and its encoding minimal. */
function randomSerial(): Buffer {
  const serial = randomFillSync(Buffer.alloc(16));
  serial[0] = randomInt(1, 0x80);
  return serial;
}
