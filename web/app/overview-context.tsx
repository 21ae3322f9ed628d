// One poll serves the navigation's count and the overview, so the two always agree.
import { type ComponentChildren, createContext, type VNode } from 'preact';
import { useContext } from 'preact/hooks';
import type { OverviewJson } from '../../src/app/overview.js';
import { type Resource, SECOND, useLocation, useResource } from '../ui/index.js';

const Context = createContext<Resource<OverviewJson> | undefined>(undefined);

export const useOverview = (): Resource<OverviewJson> => useContext(Context) as Resource<OverviewJson>;

export function OverviewProvider({ children }: { children: ComponentChildren }): VNode {
  const refresh = (useLocation().pathname === '/' ? 3 : 10) * SECOND;
  const overview = useResource<OverviewJson>('/v1/overview', { refresh });
  return <Context.Provider value={overview}>{children}</Context.Provider>;
}
