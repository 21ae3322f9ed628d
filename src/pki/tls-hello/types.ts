// A hello as plain JSON. Bytes are in base64. An unknown name, and a flag that is false, are left out.

export interface CodePoint {
  code: number;
  name?: string;
  grease?: true;
}

export interface CipherSuite {
  code: [high: number, low: number];
  name?: string;
  grease?: true;
}

export interface KeyShare {
  group: CodePoint;
  post_quantum?: true;
  key_exchange: string;
}

/** Which fields there are besides `raw` depends on the extension. An invalid one has what came before the fault. */
export interface ExtensionData {
  raw: string;
  valid?: boolean;
  /** server_name */
  host_name?: string;
  /** supported_groups */
  groups?: number[];
  /** ec_point_formats */
  formats?: number[];
  /** application_layer_protocol_negotiation */
  protocols?: string[];
  /** supported_versions */
  versions?: CodePoint[];
  /** signature_algorithms and signature_algorithms_cert */
  algorithms?: CodePoint[];
  /** psk_key_exchange_modes */
  modes?: number[];
  /** key_share */
  shares?: KeyShare[];
  /** encrypted_client_hello. Only an outer one has the fields below. */
  kind?: 'outer' | 'inner';
  kdf?: CodePoint;
  aead?: CodePoint;
  config_id?: number;
  enc?: string;
  payload?: string;
}

export interface HelloExtension {
  type: number;
  name?: string;
  grease?: true;
  private?: true;
  data: ExtensionData;
}

/** The lists of names leave GREASE out, and give an unknown value as `0x1234`. */
export interface HelloInfo {
  /** As sent, and not checked to be a host name. */
  server_name: string | null;
  scts: boolean;
  protocols: string[] | null;
  ja3_string: string;
  ja3_fingerprint: string;
  /** JA4 before hashing, also known as JA4_r. */
  ja4_string: string;
  ja4_fingerprint: string;
  /** Without the supported_versions extension, only the hello's own version. */
  versions: string[];
  groups: string[];
  key_shares: string[];
  signature_algorithms: string[];
  /** Whether a post-quantum group is offered, with or without a key share. */
  post_quantum: boolean;
  /** Whether the extension is there. Nobody without the server's key can tell real ECH from a decoy. */
  ech: boolean;
}

export interface ClientHello {
  /** The handshake message, without record headers. */
  raw: string;
  version: [major: number, minor: number];
  random: string;
  session_id: string;
  cipher_suites: CipherSuite[];
  compression_methods: number[];
  extensions: HelloExtension[];
  info: HelloInfo;
}
