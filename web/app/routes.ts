import type { ComponentType } from 'preact';
import type { ConsolePath } from '../../src/http/console-paths.js';
import type { PageProps } from '../ui/index.js';

export type PageLoader = () => Promise<{ default: ComponentType<PageProps> }>;

export const ROUTES: Record<ConsolePath, PageLoader> = {
  '/': () => import('../pages/overview/overview.js'),
  '/search': () => import('../pages/search/search.js'),
  '/issuances/:id': () => import('../pages/issuance/issuance.js'),
  '/alerts': () => import('../pages/alerts/alerts.js'),
  '/alerts/:id': () => import('../pages/alerts/alert.js'),
  '/watches': () => import('../pages/watches/watches.js'),
  '/watches/:id': () => import('../pages/watches/watch.js'),
  '/channels': () => import('../pages/channels/channels.js'),
  '/caa': () => import('../pages/caa/caa.js'),
  '/certificates': () => import('../pages/certificates/certificates.js'),
  '/certificates/new': () => import('../pages/certificates/new-certificate.js'),
  '/certificates/:cn': () => import('../pages/certificates/certificate.js'),
  '/dns': () => import('../pages/dns/integrations.js'),
  '/health': () => import('../pages/health/health.js'),
  '/account': () => import('../pages/account/account.js'),
  '/account/:section': () => import('../pages/account/account.js'),
  '/reference': () => import('../pages/reference/reference.js'),
  '/sign-in': () => import('../pages/sign-in/sign-in.js'),
  '/first-run': () => import('../pages/sign-in/first-run.js'),
};
