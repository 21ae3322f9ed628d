// Tells our own failures from a CA's. A CRL fault keeps only the message of the error behind it.

/** The guard refused an address that `--allow-net` could open. */
const needsAllowNet = (message: string): boolean => message.includes(', and in no allowed range');

export const withAllowNetHint = (message: string): string =>
  needsAllowNet(message) ? `${message}; --allow-net opens a private range` : message;

/** The message is that of an `address_refused` or a `proxy_failed`. */
export const isOwnFailure = (message: string): boolean => /^(refused|the proxy) /.test(message);
