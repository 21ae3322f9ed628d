// Which CAs a watch allows, and what it alerts on.
import type { VNode } from 'preact';
import { useId, useState } from 'preact/hooks';
import type { SummaryJson } from '../../../src/app/search-summary.js';
import type { WatchAlertType } from '../../../src/watch/alert-types.js';
import type { KnownCaJson } from '../../../src/watch/ca-spelling.js';
import type { WatchJson } from '../../../src/watch/watch.js';
import { ApiError, api, Button, Check, Form, Loaded, plural, toast, useResource, withQuery } from '../../ui/index.js';
import { searchOf } from './watch-facts.js';

const RULES = {
  caa: ['Those that its CAA records allow', 'If a wider watch has a list, that list is used instead.'],
  none: ['None', 'Only certificates that are marked as ours pass.'],
  list: ['Only the CAs that I choose', ''],
} as const;
type Rule = keyof typeof RULES;

const TOPICS: Record<WatchAlertType, string> = {
  violation: 'A certificate from a CA that is not allowed',
  unknown: 'A certificate that cannot be judged',
  revoked: 'A revocation',
  expiring: 'A certificate near expiry that has no successor',
  authorized: 'Each certificate from an allowed CA',
  ours: 'Each certificate that is marked as ours',
};

export function PolicyForm({ watch, close }: { watch: WatchJson; close(): void }): VNode {
  const { id, allowed_cas, alert_on } = watch;
  const [rule, setRule] = useState<Rule>(allowed_cas === null ? 'caa' : allowed_cas.length > 0 ? 'list' : 'none');
  const cas = useResource<KnownCaJson[]>('/v1/cas');

  async function save(data: FormData): Promise<void> {
    const chosen = data.getAll('allowed_cas').flatMap((ca) => String(ca).trim() || []);
    if (rule === 'list' && chosen.length === 0) throw new ApiError(400, 'empty', 'choose at least one CA');
    await api.patch(`/v1/watches/${id}`, {
      allowed_cas: rule === 'caa' ? null : chosen,
      alert_on: data.getAll('alert_on'),
    });
    toast('Saved. Its certificates are being judged again.');
    close();
  }

  return (
    <Form submit="Save" onSubmit={save} onCancel={close}>
      <fieldset>
        <legend>Allowed CAs</legend>
        {Object.entries(RULES).map(([value, [label, hint]]) => (
          <Check
            key={value}
            type="radio"
            name="rule"
            label={label}
            hint={hint}
            checked={rule === value}
            onChange={() => setRule(value as Rule)}
          />
        ))}
      </fieldset>
      {rule === 'list' && <Loaded resource={cas}>{(known) => <CaChoice watch={watch} known={known} />}</Loaded>}
      <fieldset>
        <legend>Alert on</legend>
        {Object.entries(TOPICS).map(([type, words]) => (
          <Check key={type} name="alert_on" value={type} label={words} defaultChecked={alert_on.includes(type)} />
        ))}
      </fieldset>
    </Form>
  );
}

const folded = (text: string): string => text.toLowerCase().replaceAll('’', "'");

function CaChoice({ watch, known }: { watch: WatchJson; known: KnownCaJson[] }): VNode {
  const seen = useResource<SummaryJson>(withQuery('/v1/search/summary', searchOf(watch))).data?.cas ?? [];
  const [chosen, setChosen] = useState(watch.allowed_cas ?? []);
  const [added, setAdded] = useState(chosen);
  const [typed, setTyped] = useState('');
  const list = useId();

  const spellings = new Set(known.flatMap(({ name, caa_domains }) => [name, ...caa_domains]).map(folded));
  const isKnown = (ca: string): boolean => spellings.has(folded(ca)) || /^[\da-f]{64}$/i.test(ca);
  // A CA that CCADB lacks cannot be allowed by its name, which anyone could take.
  const offered = [...new Set([...seen.map(({ name }) => name).filter(isKnown), ...added])];
  function hintOf(ca: string): VNode | string | undefined {
    const count = seen.find(({ name }) => name === ca)?.count;
    if (known.length > 0 && !isKnown(ca))
      return <span class="text-warn">No known CA is called this, so it allows nothing.</span>;
    return count ? `Issued ${plural(count, 'current certificate')}` : undefined;
  }
  function choose(ca: string, isChosen: boolean): void {
    setChosen([...chosen.filter((it) => it !== ca), ...(isChosen ? [ca] : [])]);
  }
  function addTyped(event: Event): void {
    event.preventDefault();
    const ca = known.find(({ name }) => folded(name) === folded(typed.trim()))?.name ?? typed.trim();
    if (!ca) return;
    setAdded([...added, ca]);
    choose(ca, true);
    setTyped('');
  }

  return (
    <fieldset class="inset">
      <legend class="visually-hidden">CAs</legend>
      {offered.map((ca) => (
        <Check
          key={ca}
          name="allowed_cas"
          value={ca}
          label={ca}
          hint={hintOf(ca)}
          checked={chosen.includes(ca)}
          onChange={({ currentTarget }) => choose(ca, currentTarget.checked)}
        />
      ))}
      <div class="input-row">
        <input
          name="allowed_cas"
          list={list}
          aria-label="Another CA"
          placeholder="A CA's name, CAA domain or key hash"
          autocomplete="off"
          value={typed}
          onInput={({ currentTarget }) => setTyped(currentTarget.value)}
          onKeyDown={(event) => event.key === 'Enter' && addTyped(event)}
        />
        <Button onClick={addTyped}>Add</Button>
      </div>
      <datalist id={list}>
        {known.map(({ name }) => (
          <option key={name} value={name} />
        ))}
      </datalist>
    </fieldset>
  );
}
