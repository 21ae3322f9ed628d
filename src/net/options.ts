/** Plain data, so that it can be passed to a worker thread. */
export interface NetworkOptions {
  /** None is sent if absent. */
  userAgent?: string;
  /** CIDR ranges or single addresses that the guard lets through. */
  allowNet?: readonly string[];
  /** If given, guarded requests may dial only these ports. */
  ports?: readonly number[];
  /** The DNS server for all lookups, by IP address. The default is the system's resolver. */
  resolver?: { host: string; port: number };
  /** Where to read HTTPS_PROXY, HTTP_PROXY and NO_PROXY, in either case. The client never reads process.env itself. */
  proxyEnv?: Readonly<Record<string, string | undefined>>;
  /** Local addresses that the requests to each origin take in turn. */
  sourceAddresses?: readonly string[];
  /** One cap over all downloads, counted before decompression and shared evenly between requests. */
  maxBytesPerSecond?: number;
  /**
   * Refuses everything but loopback, trusted or not, uses no proxy, and looks up names only at a `resolver` on
   * loopback. It opens nothing: a guarded request still needs loopback in `allowNet`.
   */
  loopbackOnly?: boolean;
  /** PEM certificates to trust besides the roots that are built into Node. */
  extraRoots?: readonly string[];
  /** Takes any TLS certificate, as a CA does when a challenge redirects to a host that has no good one yet. */
  anyCertificate?: boolean;
}

export interface RequestOptions {
  method?: string;
  headers?: Record<string, string>;
  body?: Uint8Array | string;
  /** The URL is the operator's own, so the guard is skipped until a redirect leaves its origin. */
  trusted?: boolean;
  /** For the whole exchange, with redirects and body, less the time spent waiting for the bandwidth cap. Default 60 s. */
  timeoutMs?: number;
  /** The longest wait for the server: for a connection, then for each further byte. Default 20 s. */
  idleTimeoutMs?: number;
  /** The largest body, both as sent and once decompressed. Default 64 MiB. */
  maxBytes?: number;
  /** Default 5. With 0, a redirect is returned as the response. */
  maxRedirects?: number;
  /** Supplies the memory for a whole body that comes uncompressed and with its length, so that it can be reused. */
  space?: (size: number) => Buffer;
  /** Aborting rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface HttpResponse<Body = Buffer> {
  status: number;
  /** By lower-case name, and as sent: Content-Length and Content-Encoding describe the body before decompression. */
  headers: Record<string, string | undefined>;
  /** Each Set-Cookie header, which cannot be told apart once joined in `headers`. */
  cookies?: readonly string[] | undefined;
  body: Body;
  /** After redirects, and without credentials. */
  url: string;
}
