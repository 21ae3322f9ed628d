// Lines for a server's configuration. The client puts its own paths in place of each __NAME_PATH__.

interface ConfigTemplate {
  description: string;
  /** Names the files. */
  files: string[];
  security: string[];
}

/**
 * For TLS 1.2: forward secrecy and authenticated encryption only (RFC 9325 section 4.2). The suites of TLS 1.3 and the
 * groups are left to the library, so that newer ones come with its updates.
 */
const CIPHERS = ['AES128-GCM-SHA256', 'AES256-GCM-SHA384', 'CHACHA20-POLY1305']
  .flatMap((cipher) => [`ECDHE-ECDSA-${cipher}`, `ECDHE-RSA-${cipher}`])
  .join(':');

const TEMPLATES: Readonly<Record<string, ConfigTemplate>> = {
  apache: {
    description: 'Apache 2.4.37 or later, inside <VirtualHost *:443>',
    files: ['SSLEngine on', 'SSLCertificateFile "__CHAINED_PATH__"', 'SSLCertificateKeyFile "__KEY_PATH__"'],
    security: ['SSLProtocol -all +TLSv1.2 +TLSv1.3', `SSLCipherSuite ${CIPHERS}`, 'SSLSessionTickets off'],
  },
  caddy: {
    description: 'Caddy 2, inside a site block',
    files: ['tls "__CHAINED_PATH__" "__KEY_PATH__"'],
    security: ['# Caddy needs no further settings: its defaults are TLS 1.2 or later, with modern ciphers.'],
  },
  dovecot: {
    description: 'Dovecot 2.3',
    files: ['ssl_cert = <__CHAINED_PATH__', 'ssl_key = <__KEY_PATH__'],
    security: ['ssl = required', 'ssl_min_protocol = TLSv1.2', `ssl_cipher_list = ${CIPHERS}`],
  },
  haproxy: {
    description: 'HAProxy 2.2 or later, inside a frontend',
    // The options belong to the bind line, which a second one would repeat.
    files: ['bind :443 ssl crt "__COMBINED_PATH__"'],
    security: [` ssl-min-ver TLSv1.2 no-tls-tickets ciphers ${CIPHERS}`],
  },
  lighttpd: {
    description: 'lighttpd 1.4.56 or later with mod_openssl, inside $SERVER["socket"] == ":443" { }',
    files: ['ssl.engine = "enable"', 'ssl.pemfile = "__CHAINED_PATH__"', 'ssl.privkey = "__KEY_PATH__"'],
    security: [`ssl.openssl.ssl-conf-cmd = ("MinProtocol" => "TLSv1.2", "CipherString" => "${CIPHERS}")`],
  },
  nginx: {
    description: 'nginx 1.13 or later, inside a server block that has "listen 443 ssl"',
    files: ['ssl_certificate "__CHAINED_PATH__";', 'ssl_certificate_key "__KEY_PATH__";'],
    security: [
      'ssl_protocols TLSv1.2 TLSv1.3;',
      `ssl_ciphers ${CIPHERS};`,
      'ssl_session_cache shared:certwright:10m;',
      'ssl_session_tickets off;',
    ],
  },
  postfix: {
    description: 'Postfix 3.6 or later, in main.cf',
    files: [
      'smtpd_tls_security_level = may',
      'smtpd_tls_cert_file = __CHAINED_PATH__',
      'smtpd_tls_key_file = __KEY_PATH__',
    ],
    security: [
      '# Only where TLS is required: on port 25, a sender that is refused falls back to no encryption at all.',
      'smtpd_tls_mandatory_protocols = >=TLSv1.2',
      'smtpd_tls_mandatory_ciphers = high',
      'smtpd_tls_auth_only = yes',
    ],
  },
  postgresql: {
    description: 'PostgreSQL 12 or later, in postgresql.conf; its user must be able to read the key',
    files: ['ssl = on', "ssl_cert_file = '__CHAINED_PATH__'", "ssl_key_file = '__KEY_PATH__'"],
    security: ["ssl_min_protocol_version = 'TLSv1.2'", `ssl_ciphers = '${CIPHERS}'`],
  },
  stunnel: {
    description: 'stunnel 5.50 or later, inside a service section',
    files: ['cert = __CHAINED_PATH__', 'key = __KEY_PATH__'],
    security: ['sslVersionMin = TLSv1.2', `ciphers = ${CIPHERS}`],
  },
};

export const TEMPLATE_NAMES: readonly string[] = Object.keys(TEMPLATES);

export interface ConfigTemplateJson {
  name: string;
  description: string;
  template?: string;
}

/** `name` is one of `TEMPLATE_NAMES`. */
export function configTemplate(name: string, withSecurity: boolean): Required<ConfigTemplateJson> {
  const { description, files, security } = TEMPLATES[name] as ConfigTemplate;
  // A line that begins with a space goes on with the one before it.
  const lines = [`# For ${description}`, ...files, ...(withSecurity ? security : [])];
  return { name, description, template: `${lines.join('\n').replaceAll('\n ', ' ')}\n` };
}
