import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { Button, Check, navigate, reloadAll } from '../../ui/index.js';
import { pageUrl, type SearchTerms, searchTextOf } from './terms.js';

const SWITCHES = { subdomains: 'Include subdomains', wildcards: 'Match wildcards', expired: 'Include expired' };

interface SearchFormProps {
  terms: SearchTerms;
  isInvalid: boolean;
  /** The switches do not apply to a hash. */
  isHash: boolean;
}

export function SearchForm({ terms, isInvalid, isHash }: SearchFormProps): VNode {
  const box = useRef<HTMLInputElement>(null);
  useEffect(() => {
    if (!box.current) return;
    box.current.value = terms.q;
    if (terms.q === '') box.current.focus();
  }, [terms.q]);

  function search(changes?: Partial<SearchTerms>): void {
    const q = searchTextOf(box.current?.value ?? '');
    const url = pageUrl({ ...terms, q, ...changes });
    if (url === location.pathname + location.search) reloadAll();
    else navigate(url);
  }

  return (
    <search>
      <form
        class="search-form"
        onSubmit={(event) => {
          event.preventDefault();
          search();
        }}
      >
        <input
          ref={box}
          type="search"
          name="q"
          aria-label="Domain, URL or SHA-256"
          aria-invalid={isInvalid}
          placeholder="example.com, a URL or a SHA-256"
          autocapitalize="none"
          spellcheck={false}
        />
        <Button type="submit" kind="primary" icon="search">
          Search
        </Button>
        <div class="row">
          {(Object.keys(SWITCHES) as (keyof typeof SWITCHES)[]).map((name) => (
            <Check
              key={name}
              label={SWITCHES[name]}
              checked={terms[name]}
              disabled={isHash}
              onChange={(event) => search({ [name]: event.currentTarget.checked })}
            />
          ))}
        </div>
      </form>
    </search>
  );
}
