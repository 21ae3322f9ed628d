// One certificate from the index.
import type { VNode } from 'preact';
import type { DetailsJson } from '../../../src/app/issuance-details.js';
import { Badge, Button, Loaded, Notice, Page, type PageProps, path, SECOND, useResource } from '../../ui/index.js';
import { StatusBadge } from '../search/badges.js';
import { Contents, Key } from './contents.js';
import { Issuer } from './issuer.js';
import { Logs } from './logs.js';
import { Revocation } from './revocation.js';
import { Verdict } from './verdict.js';

const FORMS = { cert: 'Certificate', precert: 'Precertificate', raw: 'Bare log entry' };

export default function IssuancePage({ params: { id = '' } }: PageProps): VNode {
  const url = path`/v1/issuances/${id}`;
  // A verdict is reached in the background, as after a declaration is taken back.
  const details = useResource<DetailsJson>(url, { refresh: 5 * SECOND });
  const { data } = details;
  const lead = data && (
    <div class="row">
      <Badge>{FORMS[data.contents.type]}</Badge>
      <StatusBadge issuance={data.issuance} />
    </div>
  );
  const downloads = ['pem', 'der'].map((format) => (
    <Button key={format} icon="download" href={`${url}/download?format=${format}`} download="">
      Download {format.toUpperCase()}
    </Button>
  ));
  const title = data?.name ?? data?.issuance.dns_names?.[0] ?? 'Certificate';
  return (
    <Page title={title} lead={lead} actions={data && downloads}>
      <Loaded resource={details}>{(loaded) => <Sections {...loaded} />}</Loaded>
    </Page>
  );
}

function Sections(details: DetailsJson): VNode {
  return (
    <>
      <Verdict {...details} />
      {details.contents.type === 'raw' && (
        <Notice tone="warn" title="The log did not serve a whole, well-formed certificate">
          What can be read of its entry is shown, and other tools may refuse the download.
        </Notice>
      )}
      <Issuer {...details} />
      <Contents {...details} />
      <Key {...details} />
      <Revocation {...details} />
      <Logs {...details} />
    </>
  );
}
