import { render } from 'preact';
import { App } from './app/app.js';
import { applyTheme } from './app/theme.js';
import { followLinks } from './ui/index.js';

applyTheme();
followLinks();
render(<App />, document.body.appendChild(document.createElement('div')));
