// The certificate that is in use, and its files.
import type { VNode } from 'preact';
import type { InstanceJson } from '../../../src/certs/shapes.js';
import { Button, Card, CodeValue, Facts, saveFile } from '../../ui/index.js';
import { type CertProps, UnixTime } from './cert-facts.js';
import { fileStem } from './csr-commands.js';

const joined = (blocks: (string | null | undefined)[]): string =>
  blocks.map((pem) => (pem ? `${pem.trim()}\n` : '')).join('');

export function Current({ cert: { cn, current_download }, instance }: CertProps & { instance: InstanceJson }): VNode {
  const { crt, chain = [], sha256_fingerprint, pubkey_hash, not_before, expiration } = instance;
  const save = (ending: string, blocks: (string | null | undefined)[]) => (): void =>
    saveFile(fileStem(cn) + ending, joined(blocks));
  // By key, since the logs may hold only its precertificate, which has another fingerprint.
  const search = (
    <Button small icon="search" href={`/search?q=${pubkey_hash}`}>
      Find it in the logs
    </Button>
  );
  return (
    <Card title="Current certificate" actions={search}>
      <div class="row">
        <Button kind="primary" icon="download" onClick={save('.chained.crt', [crt, ...chain])}>
          Download with chain
        </Button>
        <Button onClick={save('.crt', [crt])}>Certificate only</Button>
        {chain.length > 0 && <Button onClick={save('.chain.crt', chain)}>Chain only</Button>}
      </div>
      <Facts
        items={[
          ['Names', instance.dns_names.join(', ')],
          [
            'Valid',
            <>
              <UnixTime value={not_before} format="date" /> to <UnixTime value={expiration} format="date" />{' '}
              <span class="muted">
                (expires <UnixTime value={expiration} />)
              </span>
            </>,
          ],
          ['CA', instance.source === 'import' ? 'Imported' : instance.ca],
          ['SHA-256', sha256_fingerprint && <CodeValue key="hash" text={sha256_fingerprint} label="the fingerprint" />],
          ['Key SHA-256', <CodeValue key="key" text={pubkey_hash} label="the key's hash" />],
          [
            'Lasting address',
            current_download && (
              <>
                <CodeValue text={current_download} label="the address" />
                <span class="hint">
                  Always serves the newest certificate with its chain, and needs no API key. Have your server fetch it
                  daily.
                </span>
              </>
            ),
          ],
        ]}
      />
    </Card>
  );
}
