import type { VNode } from 'preact';
import type { DetailsJson, LoggingJson } from '../../../src/app/issuance-details.js';
import { Card, Facts, formatNumber, Table, Time } from '../../ui/index.js';
import { Moment } from './contents.js';

const LEADS = {
  cert: 'The entry in which this server first saw it, and the timestamps that it embeds. Other logs may hold it too.',
  precert: 'Only the precertificate has been seen, and it names no logs. Other logs may hold it too.',
  raw: 'The entry in which this server first saw it. Other logs may hold it too.',
};

export function Logs({ issuance, contents, log_entry, scts, discovered_at }: DetailsJson): VNode {
  const rows = [
    ...(log_entry ? [{ ...log_entry, evidence: `Entry ${formatNumber(log_entry.index)}, proven` }] : []),
    ...scts
      .filter(({ log_id }) => log_id !== log_entry?.log_id)
      .map((sct) => ({ ...sct, evidence: 'Embedded SCT, not checked' })),
  ];
  return (
    <Card title="Where it was logged" lead={log_entry ? LEADS[contents.type] : 'No followed log has proven it yet.'}>
      <Facts
        items={[
          ['Discovered', <Moment value={discovered_at} />],
          ['History source', issuance.source],
        ]}
      />
      {rows.length > 0 && (
        <Table
          label="Logs"
          rows={rows}
          rowKey={(row) => rows.indexOf(row)}
          columns={[
            { header: 'Log', cell: (row) => <LogName {...row} /> },
            { header: 'Operator', cell: ({ operator }) => operator },
            { header: 'Logged', cell: ({ logged_at }) => <Time value={logged_at} format="full" /> },
            { header: 'Evidence', cell: ({ evidence }) => evidence },
          ]}
        />
      )}
    </Card>
  );
}

function LogName({ description, url, log_id }: LoggingJson): VNode {
  return (
    <>
      {description ?? 'A log that this server does not know'}
      <span class="hint">{url ?? log_id}</span>
    </>
  );
}
