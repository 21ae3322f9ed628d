// The address bar is the state of the page. Plain links to the console's own paths are followed without a page load.
import { CONSOLE_PATHS, type ConsolePath } from '../../src/http/console-paths.js';
import { createStore } from './store.js';

export interface PageProps {
  /** The path's `:name` segments, decoded. */
  params: Record<string, string>;
  query: URLSearchParams;
}

const address = createStore(new URL(location.href));

export const useLocation = address.use;

export function navigate(to: string, { replace = false } = {}): void {
  const url = new URL(to, location.href);
  history[replace || url.href === location.href ? 'replaceState' : 'pushState'](null, '', url);
  if (url.pathname !== address.get().pathname) scrollTo(0, 0);
  address.set(url);
}

export function matchPath(pathname: string): { path: ConsolePath; params: Record<string, string> } | undefined {
  for (const path of CONSOLE_PATHS) {
    const match = new RegExp(`^${path.replace(/:(\w+)/g, '(?<$1>[^/]+)')}/?$`).exec(pathname);
    if (!match) continue;
    const params = Object.entries(match.groups ?? {}).map(([name, value]) => [name, decodeURIComponent(value)]);
    return { path, params: Object.fromEntries(params) };
  }
  return undefined;
}

export function followLinks(): void {
  addEventListener('popstate', () => address.set(new URL(location.href)));
  document.addEventListener('click', (event) => {
    const link = (event.target as Element).closest('a');
    if (!link || event.defaultPrevented || event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    if (link.target || link.hasAttribute('download') || link.getAttribute('href')?.startsWith('#')) return;
    if (link.origin !== location.origin || !matchPath(link.pathname)) return;
    event.preventDefault();
    navigate(link.href);
  });
}
