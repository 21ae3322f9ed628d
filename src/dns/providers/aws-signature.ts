// AWS Signature Version 4, for services other than S3.
import { createHmac, hash } from 'node:crypto';
import { formatTime } from '../../core/time.js';

export interface AwsKeys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string | undefined;
}

export interface UnsignedRequest {
  method: string;
  url: string;
  /** By lower-case name. */
  headers?: Record<string, string>;
  body?: string;
}

/** Leaves only the unreserved characters of RFC 3986. */
const encode = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);

const compare = (a: string, b: string): number => (a < b ? -1 : Number(a > b));

/** The request's headers, with those that authenticate it. */
export function signedHeaders(
  { method, url, headers = {}, body = '' }: UnsignedRequest,
  keys: AwsKeys,
  { region, service, time }: { region: string; service: string; time: number },
): Record<string, string> {
  const { host, pathname, searchParams } = new URL(url);
  const stamp = formatTime(time).replace(/[-:]/g, '');
  const signed: Record<string, string> = { ...headers, host, 'x-amz-date': stamp };
  if (keys.sessionToken) signed['x-amz-security-token'] = keys.sessionToken;
  const sorted = Object.entries(signed).sort(([a], [b]) => compare(a, b));
  const names = sorted.map(([name]) => name).join(';');
  const query = [...searchParams]
    .map(([name, value]) => [encode(name), encode(value)] as const)
    .sort((a, b) => compare(a[0], b[0]) || compare(a[1], b[1]));
  const canonical = [
    method,
    // The path, encoded once for the URL, is encoded again.
    pathname.split('/').map(encode).join('/'),
    query.map((pair) => pair.join('=')).join('&'),
    sorted.map(([name, value]) => `${name}:${value.trim().replace(/\s+/g, ' ')}\n`).join(''),
    names,
    hash('sha256', body),
  ].join('\n');

  const scope = [stamp.slice(0, 8), region, service, 'aws4_request'];
  const toSign = ['AWS4-HMAC-SHA256', stamp, scope.join('/'), hash('sha256', canonical)].join('\n');
  const signature = [...scope, toSign]
    .reduce((key, part) => createHmac('sha256', key).update(part).digest(), Buffer.from(`AWS4${keys.secretAccessKey}`))
    .toString('hex');
  const credential = [keys.accessKeyId, ...scope].join('/');
  return {
    ...signed,
    authorization: `AWS4-HMAC-SHA256 Credential=${credential}, SignedHeaders=${names}, Signature=${signature}`,
  };
}
