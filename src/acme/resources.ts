// What an ACME server says (RFC 8555 section 7.1), and the readers that check its shape. Unknown members are ignored.

import { Fields } from './fields.js';
import { type Problem, readProblem } from './problem.js';

export interface Directory {
  newNonce: string;
  newAccount: string;
  newOrder: string;
  revokeCert: string | undefined;
  /** Present if the CA offers ARI (RFC 9773). */
  renewalInfo: string | undefined;
  termsOfService: string | undefined;
  /** The domains by which CAA records name this CA. */
  caaIdentities: string[];
  externalAccountRequired: boolean;
  /** The names of the profiles that an order may ask for. */
  profiles: string[];
}

const ORDER_STATES = ['pending', 'ready', 'processing', 'valid', 'invalid'] as const;
const AUTHORIZATION_STATES = ['pending', 'valid', 'invalid', 'deactivated', 'expired', 'revoked'] as const;
const CHALLENGE_STATES = ['pending', 'processing', 'valid', 'invalid'] as const;
const CHALLENGE_TYPES = ['dns-01', 'http-01'] as const;

export type ChallengeType = (typeof CHALLENGE_TYPES)[number];

export interface Order {
  url: string;
  status: (typeof ORDER_STATES)[number];
  names: string[];
  expiresAt: number | undefined;
  /** In no particular order. */
  authorizationUrls: string[];
  finalizeUrl: string;
  /** Present once the order is valid. */
  certificateUrl: string | undefined;
  /** Often absent from an invalid order, whose authorizations then have the reason. */
  error: Problem | undefined;
  /** The wait that the CA asks for before the next look. */
  retryAfterMs: number | undefined;
}

export interface Authorization {
  url: string;
  status: (typeof AUTHORIZATION_STATES)[number];
  /** As it was ordered, so with `*.` for a wildcard. */
  name: string;
  /** The name without `*.`, which is where the challenge is answered. */
  domain: string;
  expiresAt: number | undefined;
  /** Those that this client can answer. */
  challenges: Challenge[];
  /** The type of every challenge on offer. */
  offered: string[];
  /** Why a challenge failed. */
  error: Problem | undefined;
  retryAfterMs: number | undefined;
}

export interface Challenge {
  type: ChallengeType;
  url: string;
  status: (typeof CHALLENGE_STATES)[number];
  /** Only letters, digits, `-` and `_`. */
  token: string;
  /** Section 8.1. It is the body for http-01, and its SHA-256 is the text of the record for dns-01. */
  keyAuthorization: string;
}

export function readDirectory(json: unknown): Directory {
  const fields = new Fields(json, 'directory');
  const meta = fields.optionalObject('meta');
  return {
    newNonce: fields.url('newNonce'),
    newAccount: fields.url('newAccount'),
    newOrder: fields.url('newOrder'),
    revokeCert: fields.optionalUrl('revokeCert'),
    renewalInfo: fields.optionalUrl('renewalInfo'),
    termsOfService: meta.optionalText('termsOfService'),
    caaIdentities: meta.texts('caaIdentities').map((domain) => domain.toLowerCase()),
    externalAccountRequired: meta.get('externalAccountRequired') === true,
    profiles: meta.optionalObject('profiles').names,
  };
}

export function readOrder(json: unknown, url: string, retryAfterMs: number | undefined): Order {
  const fields = new Fields(json, 'order');
  const status = fields.oneOf('status', ORDER_STATES);
  return {
    url,
    status,
    names: fields.objects('identifiers').map((identifier) => identifier.text('value').toLowerCase()),
    expiresAt: fields.optionalTime('expires'),
    authorizationUrls: fields.texts('authorizations'),
    finalizeUrl: fields.url('finalize'),
    certificateUrl: status === 'valid' ? fields.url('certificate') : undefined,
    error: readProblem(fields.get('error')),
    retryAfterMs,
  };
}

export function readAuthorization(
  json: unknown,
  url: string,
  retryAfterMs: number | undefined,
  thumbprint: string,
): Authorization {
  const fields = new Fields(json, 'authorization');
  const value = fields.optionalObject('identifier').text('value').toLowerCase();
  // Some CAs leave the `*.` in the identifier, against section 7.1.4.
  const domain = value.replace(/^\*\./, '');
  const offers = fields.objects('challenges');
  const challenges = offers.flatMap((offer): Challenge[] => {
    const type = CHALLENGE_TYPES.find((known) => known === offer.get('type'));
    const token = offer.optionalText('token');
    // Section 8.3. A token becomes part of a path, so nothing else may get through.
    if (!type || !token || !/^[\w-]{1,255}$/.test(token)) return [];
    const status = CHALLENGE_STATES.find((known) => known === offer.get('status')) ?? 'pending';
    return [{ type, url: offer.url('url'), status, token, keyAuthorization: `${token}.${thumbprint}` }];
  });
  return {
    url,
    status: fields.oneOf('status', AUTHORIZATION_STATES),
    name: fields.get('wildcard') === true ? `*.${domain}` : value,
    domain,
    expiresAt: fields.optionalTime('expires'),
    challenges,
    offered: offers.flatMap((offer) => offer.optionalText('type') ?? []),
    error: offers.map((offer) => readProblem(offer.get('error'))).find(Boolean),
    retryAfterMs,
  };
}
