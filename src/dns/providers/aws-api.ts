// What Route 53 and STS have in common: signed requests, and answers in XML.
import { parseXml, XmlElement } from '@rgrove/parse-xml';
import type { ProviderContext } from '../provider.js';
import { type Dialect, type Reply, send } from './api-call.js';
import type { ApiDocument } from './api-document.js';
import { type AwsKeys, signedHeaders, type UnsignedRequest } from './aws-signature.js';

/** These come with status 400. */
const THROTTLED = ['Throttling', 'ThrottlingException', 'RequestLimitExceeded', 'PriorRequestNotComplete'];
const BAD_KEYS = [
  'InvalidClientTokenId',
  'SignatureDoesNotMatch',
  'ExpiredToken',
  'InvalidIdentityToken',
  'ExpiredTokenException',
];

/** An element becomes its text, or an object of its children, in which a name that repeats has a list. */
function plain(element: XmlElement): unknown {
  const groups = new Map<string, unknown[]>();
  for (const child of element.children) {
    if (!(child instanceof XmlElement)) continue;
    if (!groups.get(child.name)?.push(plain(child))) groups.set(child.name, [plain(child)]);
  }
  if (groups.size === 0) return element.text;
  return Object.fromEntries([...groups].map(([name, group]) => [name, group.length > 1 ? group : group[0]]));
}

export const AWS: Dialect = {
  title: 'AWS',
  parse(body) {
    const { root } = parseXml(body.trimStart());
    return root && plain(root);
  },
  problem(body) {
    // A refused change batch may have a document of its own.
    const messages = body.items('Messages', 'Message').map((message) => message.optional());
    if (messages.length > 0) return { code: 'InvalidChangeBatch', message: messages.join('; ') };
    // Emulators wrap the error in a list, as EC2 does.
    const [error = body.at('Error')] = body.items('Errors', 'Error');
    return { code: error.optional('Code'), message: error.optional('Message') };
  },
  isThrottled: ({ status, code }) => status === 429 || THROTTLED.includes(code),
  isUnknown: ({ status, code }) => status === 401 || BAD_KEYS.includes(code),
};

export function sendSigned(
  context: ProviderContext,
  service: string,
  getKeys: () => AwsKeys | Promise<AwsKeys>,
  request: UnsignedRequest,
): Promise<Reply> {
  return send(context, AWS, async () => {
    const keys = await getKeys();
    // The global endpoints of both services sign for this region.
    const headers = signedHeaders(request, keys, { region: 'us-east-1', service, time: context.clock() });
    return { ...request, headers, secrets: [keys.secretAccessKey, keys.sessionToken] };
  });
}

export const stsRequest = (endpoint: string | undefined, parameters: Record<string, string>): UnsignedRequest => ({
  method: 'POST',
  url: `${endpoint ?? 'https://sts.amazonaws.com'}/`,
  headers: { 'content-type': 'application/x-www-form-urlencoded' },
  // Escaped as AWS's SDKs do it: an emulator checks the signature against its own encoding of the form.
  body: new URLSearchParams({ Version: '2011-06-15', ...parameters }).toString().replaceAll('*', '%2A'),
});

export const sessionKeys = (credentials: ApiDocument, tokenName = 'SessionToken'): AwsKeys => ({
  accessKeyId: credentials.text('AccessKeyId'),
  secretAccessKey: credentials.text('SecretAccessKey'),
  sessionToken: credentials.text(tokenName),
});
