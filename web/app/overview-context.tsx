// One poll serves the navigation's count and the overview, so the two always agree.
import { type ComponentChildren, createContext, type VNode } from 'preact';
import { useContext } from 'preact/hooks';
import type { OverviewJson } from '../../src/app/overview.js';
import { ApiError, api, type Resource, SECOND, useLocation, useResource } from '../ui/index.js';

const Context = createContext<Resource<OverviewJson> | undefined>(undefined);

export const useOverview = (): Resource<OverviewJson> => useContext(Context) as Resource<OverviewJson>;

const PATIENCE = 20 * SECOND;

/** A browser waits minutes for a server that has hung, and the last answer would pass for current all that time. */
function load(url: string, signal: AbortSignal): Promise<OverviewJson> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new ApiError(0, 'unreachable', 'the server does not answer')), PATIENCE);
    api
      .get<OverviewJson>(url, signal)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

export function OverviewProvider({ children }: { children: ComponentChildren }): VNode {
  const refresh = (useLocation().pathname === '/' ? 3 : 10) * SECOND;
  const overview = useResource<OverviewJson>('/v1/overview', { load, refresh });
  return <Context.Provider value={overview}>{children}</Context.Provider>;
}
