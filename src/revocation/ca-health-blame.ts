// Says how to mend a failure that is our own.

/** The guard refused an address that `--allow-net` could open. */
const needsAllowNet = (message: string): boolean => message.includes(', and in no allowed range');

export const withAllowNetHint = (message: string): string =>
  needsAllowNet(message) ? `${message}; --allow-net opens a private range` : message;
