// The names of TLS code points, from IANA's registries.

/** Reads names in runs: `001d: x25519 x448` numbers them from 0x001d. */
export function registry(runs: string): Map<number, string> {
  const names = new Map<number, string>();
  let code = 0;
  for (const word of runs.trim().split(/\s+/)) {
    if (word.endsWith(':')) code = Number.parseInt(word, 16);
    else names.set(code++, word);
  }
  return names;
}

/** 0x0a0a, 0x1a1a and so on: values that clients send so that servers stay tolerant (RFC 8701). */
export const isGrease = (code: number): boolean => (code & 0x0f0f) === 0x0a0a && code >> 8 === (code & 0xff);

export const Extension = {
  serverName: 0,
  supportedGroups: 10,
  pointFormats: 11,
  signatureAlgorithms: 13,
  alpn: 16,
  scts: 18,
  encryptThenMac: 22,
  extendedMasterSecret: 23,
  supportedVersions: 43,
  pskModes: 45,
  postHandshakeAuth: 49,
  certificateSignatureAlgorithms: 50,
  keyShare: 51,
  ech: 0xfe0d,
  renegotiationInfo: 0xff01,
} as const;

export const isPrivateExtension = (type: number): boolean => type >= 0xff00 && type !== Extension.renegotiationInfo;

/** With the two numbers that Chrome has used for ALPS, which are not registered. */
export const EXTENSIONS: ReadonlyMap<number, string> = registry(`
  0000: server_name max_fragment_length client_certificate_url trusted_ca_keys truncated_hmac status_request
    user_mapping client_authz server_authz cert_type supported_groups ec_point_formats srp signature_algorithms
    use_srtp heartbeat application_layer_protocol_negotiation status_request_v2 signed_certificate_timestamp
    client_certificate_type server_certificate_type padding encrypt_then_mac extended_master_secret token_binding
    cached_info tls_lts compress_certificate record_size_limit pwd_protect pwd_clear password_salt ticket_pinning
    tls_cert_with_extern_psk delegated_credentials session_ticket TLMSP TLMSP_proxying TLMSP_delegate
    supported_ekt_ciphers
  0029: pre_shared_key early_data supported_versions cookie psk_key_exchange_modes
  002f: certificate_authorities oid_filters post_handshake_auth signature_algorithms_cert key_share transparency_info
  0036: connection_id external_id_hash external_session_id quic_transport_parameters ticket_request dnssec_chain
    sequence_number_encryption_algorithms rrc tls_flags
  4469: application_settings_old
  44cd: application_settings
  fd00: ech_outer_extensions
  fe0d: encrypted_client_hello
  ff01: renegotiation_info
`).set(0x35, 'connection_id (deprecated)');

export const VERSIONS: ReadonlyMap<number, string> = registry('0300: SSLv3 TLSv1 TLSv1.1 TLSv1.2 TLSv1.3');

/** Alone, or in a hybrid with a curve. */
export const POST_QUANTUM_GROUPS: ReadonlyMap<number, string> = registry(`
  0200: MLKEM512 MLKEM768 MLKEM1024
  11eb: SecP256r1MLKEM768 X25519MLKEM768 SecP384r1MLKEM1024 curveSM2MLKEM768
  6399: X25519Kyber768Draft00 SecP256r1Kyber768Draft00
`);

export const GROUPS: ReadonlyMap<number, string> = new Map([
  ...registry(`
    0001: sect163k1 sect163r1 sect163r2 sect193r1 sect193r2 sect233k1 sect233r1 sect239k1 sect283k1 sect283r1
      sect409k1 sect409r1 sect571k1 sect571r1 secp160k1 secp160r1 secp160r2 secp192k1 secp192r1 secp224k1 secp224r1
      secp256k1 secp256r1 secp384r1 secp521r1 brainpoolP256r1 brainpoolP384r1 brainpoolP512r1 x25519 x448
      brainpoolP256r1tls13 brainpoolP384r1tls13 brainpoolP512r1tls13 GC256A GC256B GC256C GC256D GC512A GC512B GC512C
      curveSM2
    0100: ffdhe2048 ffdhe3072 ffdhe4096 ffdhe6144 ffdhe8192
  `),
  ...POST_QUANTUM_GROUPS,
]);

/** With the pairs of a hash and a signature that only TLS 1.2 has. */
export const SIGNATURE_SCHEMES: ReadonlyMap<number, string> = registry(`
  0201: rsa_pkcs1_sha1 dsa_sha1 ecdsa_sha1
  0301: rsa_pkcs1_sha224 dsa_sha224 ecdsa_sha224
  0401: rsa_pkcs1_sha256 dsa_sha256 ecdsa_secp256r1_sha256
  0501: rsa_pkcs1_sha384 dsa_sha384 ecdsa_secp384r1_sha384
  0601: rsa_pkcs1_sha512 dsa_sha512 ecdsa_secp521r1_sha512
  0708: sm2sig_sm3
  0804: rsa_pss_rsae_sha256 rsa_pss_rsae_sha384 rsa_pss_rsae_sha512 ed25519 ed448 rsa_pss_pss_sha256
    rsa_pss_pss_sha384 rsa_pss_pss_sha512
  081a: ecdsa_brainpoolP256r1tls13_sha256 ecdsa_brainpoolP384r1tls13_sha384 ecdsa_brainpoolP512r1tls13_sha512
  0904: mldsa44 mldsa65 mldsa87
`);

/** RFC 9180, section 7. */
export const HPKE_KDFS: ReadonlyMap<number, string> = registry('0001: HKDF-SHA256 HKDF-SHA384 HKDF-SHA512');
export const HPKE_AEADS: ReadonlyMap<number, string> = registry('0001: AES-128-GCM AES-256-GCM ChaCha20Poly1305');
