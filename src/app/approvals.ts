// Wires DNS and HTTP approval to the settings.
import type { Clock } from '../core/time.js';
import type { Database } from '../db/database.js';
import { type Approvals, READY } from '../dns/approval.js';
import { checkCaa } from '../dns/caa-check.js';
import { removeChallenges } from '../dns/challenges.js';
import { DnsApproval } from '../dns/dns-approval.js';
import { HttpApproval, type HttpApprovalOptions } from '../dns/http-approval.js';
import type { DnsPublisher } from '../dns/publisher.js';
import { ZoneReader } from '../dns/zone-reader.js';
import { AddressGuard } from '../net/address-guard.js';
import { DnsClient } from '../net/dns-client.js';
import { networkOptions } from './network.js';
import { publicUrlOf, type Settings } from './settings.js';

export interface ApprovalContext {
  settings: Settings;
  database: Database;
  clock: Clock;
  /** For a world in which the standard ports cannot be had. */
  ports?: { dns?: number; http?: HttpApprovalOptions['ports'] };
}

export function createApprovals(context: ApprovalContext, publisher?: DnsPublisher): Approvals {
  const { settings, database, clock, ports } = context;
  const { approvalCheck: checks, approvalDomain: domain } = settings;
  const network = networkOptions(settings);
  const resolver = new DnsClient({ resolver: settings.resolver, loopbackOnly: settings.sandbox });
  const reader = new ZoneReader({ resolver, guard: new AddressGuard(network), port: ports?.dns });
  const publicUrl = (): string => publicUrlOf(settings);
  return {
    dns: new DnsApproval({ database, clock, resolver, reader, publisher, domain, checks }),
    http: new HttpApproval({ database, clock, network, publicUrl, checks, ports: ports?.http }),
    checkCaa: async (name, request, signal) => (checks ? checkCaa(resolver, name, request, signal) : READY),
    async release(transaction, holder) {
      await removeChallenges(transaction, holder);
      await publisher?.release(transaction, holder);
    },
  };
}
