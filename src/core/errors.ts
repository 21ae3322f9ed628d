/**
 * Every error code, with the HTTP status and the exit code that it leads to.
 * Codes are public API: the meaning of one never changes.
 */
const OUTCOMES = {
  // What the caller asked for
  bad_usage: [400, 2],
  bad_setting: [400, 2],
  bad_request: [400, 2],
  missing_parameter: [400, 2],
  bad_parameter: [400, 2],
  bad_domain: [400, 2],
  public_suffix: [400, 2],
  not_found: [404, 1],
  lagging_client: [410, 1],
  authentication_required: [401, 1],
  bad_api_key: [401, 1],
  bad_password: [401, 1],
  account_exists: [409, 1],
  rate_limited: [429, 1],
  read_only_key: [403, 1],
  password_required: [403, 1],
  bad_first_run_link: [403, 1],
  operator_only: [403, 1],
  origin_refused: [403, 1],

  // Files and formats
  unreadable_file: [400, 1],
  unwritable_file: [500, 1],
  wrong_file_kind: [400, 1],
  malformed_der: [400, 1],
  malformed_pem: [400, 1],
  malformed_certificate: [400, 1],
  malformed_csr: [400, 1],
  csr_bad_signature: [400, 1],
  malformed_hello: [400, 1],
  unsupported_algorithm: [400, 1],
  file_exists: [409, 1],
  pkcs12_incorrect_password: [400, 1],
  pkcs12_decryption_failed: [400, 1],
  pkcs12_unsupported: [400, 1],
  pkcs12_malformed: [400, 1],
  pkcs12_over_limit: [400, 1],
  pkcs12_wrong_contents: [400, 1],

  // The network
  bad_url: [400, 1],
  address_refused: [400, 1],
  name_not_resolved: [502, 1],
  dns_failed: [502, 1],
  caa_unreadable: [422, 1],
  connection_failed: [502, 1],
  tls_failed: [502, 1],
  proxy_failed: [502, 1],
  timeout: [504, 1],
  response_cut: [502, 1],
  response_too_large: [502, 1],
  bad_response: [502, 1],
  too_many_redirects: [502, 1],
  http_status: [502, 1],
  listen_failed: [500, 1],
  ssh_no_public_keys: [502, 1],
  ssh_no_authentication: [502, 1],

  // Certificate Transparency logs
  bad_log_list: [502, 1],
  malformed_log_data: [502, 1],
  log_unreachable: [502, 1],
  log_bad_signature: [502, 1],
  log_inconsistent: [502, 1],
  log_altered_entries: [502, 1],
  history_unavailable: [502, 1],
  sync_incomplete: [502, 1],

  // Issuers and revocation
  bad_ccadb_report: [502, 1],
  issuer_not_found: [404, 1],
  malformed_crl: [502, 1],
  crl_invalid: [502, 1],
  ocsp_no_responder: [400, 1],
  ocsp_no_check: [400, 1],
  ocsp_unknown: [502, 1],
  ocsp_unsuccessful: [502, 1],
  ocsp_malformed: [502, 1],
  ocsp_bad_signature: [502, 1],
  ocsp_weak_signature: [502, 1],
  ocsp_unauthorized_signer: [502, 1],
  ocsp_wrong_certificate: [502, 1],
  ocsp_not_current: [502, 1],
  ocsp_critical_extension: [502, 1],

  // ACME
  ca_refused: [502, 1],
  ca_rate_limited: [502, 1],
  ca_unavailable: [502, 1],

  // API v2
  not_ready: [412, 1],
  order_failed: [409, 1],
  not_active: [409, 1],
  no_such_pubkey_hash: [404, 1],
  template_not_found: [404, 1],
  bad_csr: [400, 1],
  bad_bitsize: [400, 1],
  csr_names_differ: [400, 1],
  key_compromised: [409, 1],
  bad_approval_method: [400, 1],
  bad_approver_email: [400, 1],
  no_such_cert: [404, 1],
  no_such_instance: [404, 1],
  no_active_instance: [409, 1],
  no_pending_instance: [409, 1],
  bad_approval_link: [404, 1],
  ca_not_configured: [409, 1],
  terms_not_accepted: [409, 1],

  // The certificate client. The codes from 10 to 12 are those of `sslmate`.
  request_refused: [502, 1],
  server_unavailable: [502, 1],
  order_not_needed: [409, 1],
  key_mismatch: [409, 1],
  files_busy: [409, 1],
  reload_failed: [500, 1],
  nothing_new: [409, 10],
  installation_faulty: [502, 11],
  wait_timed_out: [504, 12],
  interrupted: [500, 130],

  // Channels
  too_many_channels: [409, 1],
  not_retryable: [409, 1],
  mail_not_configured: [409, 1],
  delivery_failed: [502, 1],

  // DNS integrations
  dns_access_denied: [400, 1],
  dns_record_conflict: [409, 1],
  dns_provider_failed: [502, 1],
  dns_provider_unavailable: [409, 1],
  dns_check_failed: [400, 1],
  too_many_integrations: [409, 1],
  oauth_failed: [400, 1],

  // Storage
  secret_key_unusable: [500, 1],
  no_database: [500, 1],
  database_unavailable: [503, 1],
  database_too_new: [500, 1],
  wrong_database: [500, 1],
  lease_lost: [500, 1],
  sandbox_unavailable: [500, 1],
  bad_state_directory: [500, 1],
  notification_failed: [502, 1],
  internal_error: [500, 1],
} as const satisfies Record<string, readonly [httpStatus: number, exitCode: number]>;

export type ErrorCode = keyof typeof OUTCOMES;

export interface ErrorDetails {
  /** The request field or setting at fault. */
  field?: string;
  cause?: unknown;
}

/** An expected failure. Its message names the cause and is fit to show to a user. */
export class CertwrightError extends Error {
  override name = 'CertwrightError';
  readonly code: ErrorCode;
  readonly field: string | undefined;

  constructor(code: ErrorCode, message: string, { field, cause }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.field = field;
  }
}

export const httpStatusOf = (code: ErrorCode): number => OUTCOMES[code][0];
export const exitCodeOf = (code: ErrorCode): number => OUTCOMES[code][1];

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is CertwrightError {
  return error instanceof CertwrightError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  // Node reports a failed connection to several addresses as an AggregateError with no message.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}
