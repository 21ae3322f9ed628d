import type { VNode } from 'preact';
import { Page } from '../../ui/index.js';

export default function ReferencePage(): VNode {
  return <Page title="Unwritten" />;
}
