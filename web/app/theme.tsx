import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Button, readPreference, savePreference } from '../ui/index.js';

const THEMES = {
  system: { icon: 'screen', next: 'light' },
  light: { icon: 'sun', next: 'dark' },
  dark: { icon: 'moon', next: 'system' },
} as const;
type Theme = keyof typeof THEMES;

function storedTheme(): Theme {
  const stored = readPreference('theme');
  return stored === 'light' || stored === 'dark' ? stored : 'system';
}

export function applyTheme(theme = storedTheme()): void {
  document.documentElement.dataset.theme = theme;
}

export function ThemeButton(): VNode {
  const [theme, setTheme] = useState(storedTheme);
  const { icon, next } = THEMES[theme];
  function change(): void {
    savePreference('theme', next);
    applyTheme(next);
    setTheme(next);
  }
  const label = `Theme: ${theme}. Switch to ${next}`;
  return <Button kind="quiet" small icon={icon} aria-label={label} title={label} onClick={change} />;
}
