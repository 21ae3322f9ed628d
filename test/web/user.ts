// A tab, driven by the words that a person sees.
import { expect } from 'vitest';
import { seriousFindings, settled, type Tab } from '../support/browser.js';

export function userOf(tab: Tab) {
  const { page } = tab;
  const dialog = page.getByRole('dialog');
  return {
    ...tab,
    go: (name: string) => page.getByRole('navigation').getByRole('link', { name }).first().click(),
    click: (name: string, role: 'button' | 'link' = 'button') => page.getByRole(role, { name, exact: true }).click(),
    fill: (label: string, text: string) => page.getByLabel(label, { exact: true }).fill(text),
    tick: (label: string) => page.getByLabel(label).check(),
    see: (text: string | RegExp) => page.getByText(text).filter({ visible: true }).first().waitFor(),
    row: (text: string) => page.getByRole('row').filter({ hasText: text }),
    /** Sends the open dialog's form, which must succeed. */
    async submit(name: string) {
      await dialog.getByRole('button', { name, exact: true }).click();
      await dialog.waitFor({ state: 'detached' });
    },
    async isAccessible() {
      await settled(page);
      expect(await seriousFindings(page)).toEqual([]);
    },
  };
}
