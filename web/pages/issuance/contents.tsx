// What a certificate holds: its names, its validity and its key.
import type { VNode } from 'preact';
import punycode from 'punycode.js';
import type { DetailsJson } from '../../../src/app/issuance-details.js';
import { printable } from '../../../src/core/text.js';
import { Button, Card, CodeValue, Facts, formatDuration, plural, SECOND, Time, withQuery } from '../../ui/index.js';

const NAMES_SHOWN = 12;

export function Contents({ issuance, contents }: DetailsJson): VNode {
  const { dns_names = [], not_before, not_after } = issuance;
  // RFC 5280 section 4.1.2.5: both ends are inclusive.
  const lifetime = Date.parse(not_after) - Date.parse(not_before) + SECOND;
  const hashed = contents.type === 'precert' ? 'Precertificate' : 'Certificate';
  return (
    <Card title="Names and validity">
      <Facts
        items={[
          ['DNS names', dns_names.length > 0 ? <Names names={dns_names} /> : 'None'],
          ['IP addresses', contents.ip_addresses.join(', ')],
          ['Subject', contents.subject && <span class="mono">{printable(contents.subject)}</span>],
          ['Valid from', <Moment value={not_before} />],
          ['Expires', <Moment value={not_after} />],
          ['Lifetime', lifetime > 0 ? formatDuration(lifetime) : 'None: it expires before it begins'],
          ['Serial', contents.serial && <CodeValue text={contents.serial} label="the serial" />],
          ['Signature algorithm', contents.signature_algorithm?.toUpperCase()],
          [`${hashed} SHA-256`, <CodeValue text={issuance.cert_sha256} label="the certificate’s hash" />],
          ['TBS SHA-256', <CodeValue text={issuance.tbs_sha256} label="the TBS hash" />],
        ]}
      />
    </Card>
  );
}

export function Key({ issuance: { pubkey, pubkey_sha256 } }: DetailsJson): VNode | null {
  if (!pubkey_sha256) return null;
  const kinds: Record<string, string> = { rsa: `RSA, ${pubkey?.bit_length} bits`, ecdsa: `ECDSA, ${pubkey?.curve}` };
  const others = (
    <Button small icon="search" href={withQuery('/search', { q: pubkey_sha256 })}>
      Certificates with this key
    </Button>
  );
  return (
    <Card title="Key" actions={others}>
      <Facts
        items={[
          ['Type', kinds[pubkey?.type ?? ''] ?? 'Neither RSA nor ECDSA'],
          ['Key SHA-256', <CodeValue text={pubkey_sha256} label="the key’s hash" />],
        ]}
      />
    </Card>
  );
}

export function Moment({ value }: { value: string }): VNode {
  return (
    <>
      <Time value={value} format="full" />{' '}
      <span class="muted nowrap">
        (<Time value={value} />)
      </span>
    </>
  );
}

/** Beside the Punycode and never in its place, since Unicode can imitate another name. */
function withUnicode(name: string): string {
  try {
    const unicode = punycode.toUnicode(name);
    return unicode === name ? name : `${name} (${unicode})`;
  } catch {
    return name;
  }
}

function Names({ names }: { names: string[] }): VNode {
  const rest = names.slice(NAMES_SHOWN);
  return (
    <>
      <Lines lines={names.slice(0, NAMES_SHOWN).map(withUnicode)} />
      {rest.length > 0 && (
        <details>
          <summary>{plural(rest.length, 'more name')}</summary>
          <Lines lines={rest.map(withUnicode)} />
        </details>
      )}
    </>
  );
}

/** Text from a certificate. A URL in one is never a link, since anyone may have written it. */
export function Lines({ lines }: { lines: string[] }): VNode {
  return (
    <ul class="plain-list mono">
      {[...new Set(lines)].map((line) => (
        <li key={line}>{printable(line)}</li>
      ))}
    </ul>
  );
}
