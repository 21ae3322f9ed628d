// Asks real servers whether they send the current certificate.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { InstallationResult } from '../../../src/certs/installation.js';
import {
  api,
  Badge,
  Card,
  type Column,
  Field,
  Form,
  Notice,
  sentence,
  Table,
  type Tone,
  useSession,
  withQuery,
} from '../../ui/index.js';
import { certUrl } from './cert-facts.js';

function findingOf(result: InstallationResult): [string, Tone, string] {
  if (result.status !== 'conclusive')
    return [result.status === 'connect_error' ? 'Unreachable' : 'Failed', 'bad', sentence(result.error)];
  if (result.dummy) return ['Temporary certificate', 'warn', 'Nobody trusts it. Install the current one.'];
  if (!result.correct) return ['Another certificate', 'bad', 'Install the current one, and reload the server.'];
  if (!result.chained)
    return ['Chain missing', 'warn', 'Some clients will refuse it. Install the file with the chain.'];
  return result.matches_hostname
    ? ['Installed', 'good', '']
    : ['Installed', 'warn', 'The certificate does not cover this name.'];
}

const COLUMNS: Column<InstallationResult>[] = [
  { header: 'Host', cell: ({ hostname }) => hostname },
  { header: 'Address', cell: ({ ip_address }) => ip_address },
  {
    header: 'Result',
    cell: (result) => {
      const [words, tone, advice] = findingOf(result);
      return (
        <>
          <Badge tone={tone}>{words}</Badge>
          <span class="hint">{advice}</span>
        </>
      );
    },
  },
];

export function Installation({ cn }: { cn: string }): VNode {
  const { sandbox } = useSession();
  const [results, setResults] = useState<InstallationResult[]>();
  async function test(data: FormData): Promise<void> {
    setResults(undefined);
    const query = { hostname: String(data.get('hostname')).split(/[\s,]+/), port: String(data.get('port')) };
    setResults((await api.get<{ result: InstallationResult[] }>(withQuery(`${certUrl(cn)}/test`, query))).result);
  }
  const lead = `Checks that each address sends the current certificate with its chain.${sandbox ? ' The sandbox reaches only this machine: give 127.0.0.1.' : ''}`;
  return (
    <Card title="Installation" lead={lead}>
      <Form submit="Test" kind="plain" onSubmit={test}>
        <div class="host-and-port">
          <Field label="Hosts (optional)">
            <input name="hostname" placeholder="The certificate's names" spellcheck={false} autocapitalize="off" />
          </Field>
          <Field label="Port">
            <input name="port" type="number" min={1} max={65535} defaultValue="443" />
          </Field>
        </div>
      </Form>
      {results?.length === 0 && (
        <div role="status">
          <Notice tone="warn">None of the names resolves to an address. Give a host to test.</Notice>
        </div>
      )}
      {results && results.length > 0 && (
        <Table
          label="Test results"
          columns={COLUMNS}
          rows={results}
          rowKey={({ hostname, ip_address }) => `${hostname} ${ip_address}`}
        />
      )}
    </Card>
  );
}
