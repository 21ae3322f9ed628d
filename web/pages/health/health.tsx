import type { VNode } from 'preact';
import { Page } from '../../ui/index.js';

export default function HealthPage(): VNode {
  return <Page title="Unwritten" />;
}
