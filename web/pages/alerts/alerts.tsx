import type { VNode } from 'preact';
import { Page } from '../../ui/index.js';

export default function AlertsPage(): VNode {
  return <Page title="Unwritten" />;
}
