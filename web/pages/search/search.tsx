import type { VNode } from 'preact';
import { Page } from '../../ui/index.js';

export default function SearchPage(): VNode {
  return <Page title="Unwritten" />;
}
