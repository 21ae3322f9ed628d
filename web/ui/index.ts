// All that a page builds with.
export * from '../api/client.js';
export * from '../api/hooks.js';
export * from './button.js';
export * from './copy.js';
export * from './dialog.js';
export * from './form.js';
export * from './format.js';
export * from './icon.js';
export * from './layout.js';
export * from './location.js';
export * from './preferences.js';
export * from './session.js';
export * from './states.js';
export * from './stats.js';
export * from './table.js';
export * from './time.js';
export * from './toast.js';
