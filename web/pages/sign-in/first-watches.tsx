import type { VNode } from 'preact';
import {
  ApiError,
  Button,
  Card,
  Field,
  Form,
  Notice,
  navigate,
  Page,
  request,
  toast,
  useResource,
} from '../../ui/index.js';

interface Imported {
  added: number;
  existing: number;
  problems: { line: number; message: string }[];
}

const SHOWN = 5;

async function watch(data: FormData): Promise<void> {
  const body = new Blob([String(data.get('domains'))], { type: 'text/plain' });
  const response = await request('POST', '/v1/watches/import?include_subdomains=true', { body });
  const { added, existing, problems }: Imported = await response.json();
  if (problems.length > 0) {
    const faults = problems.slice(0, SHOWN).map(({ line, message }) => `line ${line}: ${message}`);
    const rest = added > 0 ? '. The other lines were added' : '';
    throw new ApiError(400, 'bad_domain', faults.join('; ') + rest, 'domains');
  }
  if (added + existing === 0) throw new ApiError(400, 'empty', 'that holds no domain', 'domains');
  navigate('/', { replace: true });
  toast('Watching has begun. To hear of alerts, add a channel next.');
}

export function FirstWatches(): VNode {
  const { data: watches = [] } = useResource<{ domain: string }[]>('/v1/watches');
  const named = watches.slice(0, SHOWN).map(({ domain }) => domain);
  return (
    <Page title="Which domains are yours?" lead="Step 2 of 2. Each certificate that is logged for them will be judged.">
      <Card>
        {named.length > 0 && (
          <Notice tone="good">
            Already watched: {named.join(', ')}
            {watches.length > SHOWN && ' and more'}.
          </Notice>
        )}
        <Form submit="Watch these domains" onSubmit={watch}>
          <Field label="Domains" hint="One on each line. Their subdomains are included.">
            <textarea
              name="domains"
              required
              rows={5}
              placeholder="example.com"
              autocapitalize="none"
              spellcheck={false}
            />
          </Field>
        </Form>
      </Card>
      <div class="row">
        <Button kind="quiet" href="/">
          {named.length > 0 ? 'These are all' : 'Skip for now'}
        </Button>
      </div>
    </Page>
  );
}
