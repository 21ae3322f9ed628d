/** The console's pages. The server answers each of these with the console, whose router gives each its content. */
export const CONSOLE_PATHS = [
  '/',
  '/search',
  '/issuances/:id',
  '/alerts',
  '/alerts/:id',
  '/watches',
  '/watches/:id',
  '/channels',
  '/caa',
  '/certificates',
  '/certificates/new',
  '/certificates/:cn',
  '/dns',
  '/health',
  '/account',
  '/account/:section',
  '/reference',
  '/sign-in',
  '/first-run',
] as const;

export type ConsolePath = (typeof CONSOLE_PATHS)[number];
