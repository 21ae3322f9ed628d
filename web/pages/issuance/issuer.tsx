// What a certificate says of its issuer, beside what its signature shows.
import type { VNode } from 'preact';
import type { DetailsJson } from '../../../src/app/issuance-details.js';
import { printable } from '../../../src/core/text.js';
import type { IssuerJson } from '../../../src/issuances/issuance-json.js';
import { Card, CodeValue, Facts, Notice } from '../../ui/index.js';

export function Issuer({ issuance, issuer_claim, signature_verified }: DetailsJson): VNode {
  const issuer = issuance.issuer as IssuerJson;
  return (
    <div class="columns">
      <Card title="Who really issued it" lead="By the key that signed it, and CCADB’s record of that key.">
        {!signature_verified && (
          <Notice tone="warn" title="Not proven">
            {issuer.pubkey_der
              ? 'The signature could not be verified with the key of the CA below, so who issued it is unknown.'
              : 'No known CA key made its signature, so who issued it is unknown.'}
          </Notice>
        )}
        {signature_verified && !issuer.operator && (
          <Notice tone="warn" title="Not a known CA">
            The CCADB data on this server has no record of the key, so the name is only what the issuer calls itself.
          </Notice>
        )}
        <Facts
          items={[
            [
              signature_verified ? 'CA' : 'Attributed to',
              <Organization name={issuer.friendly_name} website={issuer.website} />,
            ],
            ['Key held by', issuer.operator && <Organization {...issuer.operator} />],
            ['CAA domains', issuer.caa_domains?.join(', ')],
            ['Signature', signature_verified && 'Verified with this key'],
            [
              'Key SHA-256',
              issuer.pubkey_sha256 && <CodeValue text={issuer.pubkey_sha256} label="the issuer’s key hash" />,
            ],
          ]}
        />
      </Card>
      <Card
        title="What its issuer field claims"
        lead="A CA writes this itself, and may name a brand, a reseller or a former owner."
      >
        <Facts
          items={[
            ['Organization', printable(issuer_claim.organization ?? '')],
            ['Common name', printable(issuer_claim.common_name ?? '')],
            ['In full', <span class="mono">{printable(issuer.name) || 'Empty'}</span>],
          ]}
        />
      </Card>
    </div>
  );
}

function Organization({ name, website }: { name: string; website?: string | null }): VNode {
  if (!website || !/^https?:\/\//i.test(website)) return <span>{name}</span>;
  return (
    <a href={website} target="_blank" rel="noreferrer">
      {name}
    </a>
  );
}
