import type { VNode } from 'preact';
import type { DetailsJson } from '../../../src/app/issuance-details.js';
import { reasonName } from '../../../src/pki/revocation-reason.js';
import { Card, CodeBlock, Facts } from '../../ui/index.js';
import { isExpired } from '../search/badges.js';
import { Lines, Moment } from './contents.js';

export function Revocation(details: DetailsJson): VNode {
  const { issuance, contents } = details;
  const { time, checked_at } = issuance.revocation ?? {};
  return (
    <Card title="Revocation">
      <Facts
        items={[
          ['Status', <Status {...details} />],
          ['Revoked', time && <Moment value={time} />],
          ['Checked', checked_at && <Moment value={checked_at} />],
          ['CRL', contents.crl_urls.length > 0 && <Lines lines={contents.crl_urls} />],
          ['OCSP', contents.ocsp_urls.length > 0 && <Lines lines={contents.ocsp_urls} />],
          ['To ask for revocation', !issuance.revoked && !isExpired(issuance) && <HowToAsk {...details} />],
        ]}
      />
    </Card>
  );
}

function Status({ issuance }: DetailsJson): VNode {
  if (issuance.revoked)
    return <strong class="text-bad">Revoked: {reasonName(issuance.revocation?.reason ?? 0)}</strong>;
  if (issuance.revoked === false) return <span>Not revoked, by a fresh and verified CRL that covers it.</span>;
  if (isExpired(issuance)) return <span>Unknown. It has expired, and CAs do not answer for expired certificates.</span>;
  return (
    <span>
      Unknown: no fresh, verified CRL covers it. <a href="/health">Health</a> lists the faults in CAs’ CRLs.
    </span>
  );
}

function HowToAsk({ issuance, contents, verdict }: DetailsJson): VNode {
  const report = [
    `Certificate SHA-256: ${issuance.cert_sha256}`,
    `Serial: ${contents.serial ?? 'unreadable'}`,
    `Valid: ${issuance.not_before} to ${issuance.not_after}`,
  ].join('\n');
  return (
    <div class="stack">
      {verdict === 'ours' && (
        <p>
          If it was ordered here, revoke it under <a href="/certificates">your certificates</a>.
        </p>
      )}
      {issuance.problem_reporting ? (
        <div>
          The CA takes problem reports as follows.
          <pre>{issuance.problem_reporting}</pre>
        </div>
      ) : (
        <p>No contact is known for this CA. A public CA gives one in section 1.5.2 of its practice statement (CPS).</p>
      )}
      <p>Say why it should be revoked, attach the PEM file, and quote this:</p>
      <CodeBlock text={report} label="the details for a report" />
    </div>
  );
}
