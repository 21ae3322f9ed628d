// What an account is told when a certificate needs its attention.
import { formatTime } from '../core/time.js';
import type { Message } from '../notify/message.js';
import { reasonName } from '../pki/revocation-reason.js';
import { bare, namesIn } from './names.js';
import type { Instance } from './tables.js';

/** Why there is no successor yet. */
export interface Obstacle {
  message: string;
  next_step: string;
}

/** Why a certificate will get no successor unless the account orders one. */
export type Hindrance = 'auto_renew_off' | 'email_approval' | 'key_compromised' | 'revoked_by_owner';

const NEXT_STEPS: Record<Hindrance, string> = {
  auto_renew_off: 'Automatic renewal is off. Renew the certificate or turn on auto_renew, if you still need it.',
  email_approval: 'E-mail approval cannot renew by itself. Renew the certificate, or change to DNS or HTTP approval.',
  key_compromised: 'Its key is compromised, so nothing is ordered for it. Upload a CSR for a new key, and buy again.',
  revoked_by_owner: 'Its owner had it revoked, so it is not replaced or renewed. Buy it again if you still need it.',
};

interface Notice {
  type: string;
  /** Follows "The certificate for NAME". */
  predicate: string;
  details: Message['details'];
  data: Message['data'];
}

function messageOn(instance: Instance, now: number, { type, predicate, details, data }: Notice): Message {
  const { id, account, not_after } = instance;
  const names = bare(namesIn(instance.names));
  return {
    account,
    type,
    key: `${type}-${id}-${now}`,
    summary: `The certificate for ${names[0]} ${predicate}`,
    details: [['Names', names.join(', ')], ['Expiry', formatTime(not_after as number)], ...details],
    multiline: ['Reason'],
    data: {
      cn: names[0],
      instance_id: id,
      dns_names: names,
      expiration: Math.floor((not_after as number) / 1000),
      ...data,
    },
  };
}

const expiryOf = ({ not_after }: Instance, now: number): string =>
  now > (not_after as number) ? 'has expired' : `expires at ${formatTime(not_after as number)}`;

/** `explanation` is the CA's page on why it advises renewal. */
export function reminder(instance: Instance, now: number, hindrance: Hindrance, explanation: string | null): Message {
  const details: Message['details'] = [['Next step', NEXT_STEPS[hindrance]]];
  if (explanation) details.push(["The CA's advice", explanation]);
  const data = { expired: now > (instance.not_after as number), hindrance, explanation_url: explanation };
  return messageOn(instance, now, { type: 'cert.expiring', predicate: expiryOf(instance, now), details, data });
}

export function failureAlert(instance: Instance, now: number, { message, next_step }: Obstacle): Message {
  const isRevoked = instance.status === 'revoked';
  return messageOn(instance, now, {
    type: 'cert.renewal_failing',
    predicate: isRevoked
      ? 'is revoked, and has not been replaced'
      : `has not been renewed, and ${expiryOf(instance, now)}`,
    details: [
      ['Reason', message],
      ['Next step', next_step],
    ],
    data: { expired: now > (instance.not_after as number), failure: { message, next_step } },
  });
}

/** With no `hindrance`, a replacement is being ordered. */
export function revocationAlert(instance: Instance, now: number, hindrance: Hindrance | undefined): Message {
  const { revoked_at, revocation_reason: reason } = instance;
  const nextStep = hindrance ? NEXT_STEPS[hindrance] : 'A replacement is being ordered. Install it once it is issued.';
  return messageOn(instance, now, {
    type: 'cert.revoked',
    predicate: `was revoked, and ${hindrance ? 'will not be' : 'is being'} replaced`,
    details: [
      ['Revoked', formatTime(revoked_at as number)],
      ['Reason', reasonName(reason ?? 0)],
      ['Next step', nextStep],
    ],
    data: { revoked_at: Math.floor((revoked_at as number) / 1000), reason: reason ?? 0, hindrance: hindrance ?? null },
  });
}

/** For a certificate that is not revoked itself, but has the key of one that is. */
export function compromiseAlert(instance: Instance, now: number, revoked: number): Message {
  return messageOn(instance, now, {
    type: 'cert.key_compromised',
    predicate: 'has a key that was reported as compromised',
    details: [
      ['Reason', `Instance ${revoked} has the same key, and its CA revoked it for key compromise.`],
      ['Next step', 'Rekey the certificate, and then revoke its older instances.'],
    ],
    data: { revoked_instance_id: revoked },
  });
}

export function refusalAlert(instance: Instance, now: number, problem: string): Message {
  return messageOn(instance, now, {
    type: 'cert.revocation_refused',
    predicate: 'is still valid, because its CA refused to revoke it',
    details: [
      ['Reason', problem],
      ['Next step', "Revoke it again, or report it to the CA's problem reporting address."],
    ],
    data: { problem },
  });
}
