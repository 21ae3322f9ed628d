import type { VNode } from 'preact';
import { Page } from '../../ui/index.js';

export default function IntegrationsPage(): VNode {
  return <Page title="Unwritten" />;
}
