// A source is a file or a URL that the operator names.

export const isUrl = (source: string): boolean => /^https?:\/\//i.test(source);

/** A source as it may be shown or stored: a URL can carry a password. */
export const publicSource = (source: string): string => source.replace(/^(https?:\/\/)[^/@]*@/i, '$1');
