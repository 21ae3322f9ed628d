import type { VNode } from 'preact';
import { Page } from '../../ui/index.js';

export default function IssuancePage(): VNode {
  return <Page title="Unwritten" />;
}
