// The floors of the architecture: a folder imports from lower floors, or from its own without a cycle.
const FLOORS = [
  ['core'],
  ['pki'],
  ['db', 'net'],
  [
    'accounts',
    'acme',
    'client',
    'certs',
    'dns',
    'issuances',
    'issuers',
    'logs',
    'monitor',
    'notify',
    'revocation',
    'sandbox',
    'stream',
    'tools',
    'troubles',
    'watch',
    'history',
  ],
  ['app', 'cli', 'exports', 'http'],
];
const under = (folders) => `^src/(${folders.join('|')})/`;

module.exports = {
  forbidden: [
    ...FLOORS.slice(0, -1).map((floor, level) => ({
      name: `floor-${level}-imports-upwards`,
      severity: 'error',
      from: { path: under(floor) },
      to: { path: under(FLOORS.slice(level + 1).flat()) },
    })),
    { name: 'folder-has-no-floor', severity: 'error', from: {}, to: { path: '^src/', pathNot: under(FLOORS.flat()) } },
    { name: 'file-cycle', severity: 'error', from: { path: '^(src|web)/' }, to: { circular: true } },
    { name: 'folder-cycle', severity: 'error', scope: 'folder', from: { path: '^src/[^/]+$' }, to: { circular: true } },
    {
      name: 'formats-do-no-io',
      severity: 'error',
      from: { path: '^src/pki/' },
      to: { path: '^(node:)?(fs|http|https|tls|dns|dgram|child_process)|^src/core/files' },
    },
    {
      name: 'one-way-out',
      severity: 'error',
      from: { path: '^src/', pathNot: [under(['net', 'sandbox']), '^src/tools/hello-server'] },
      to: { path: '^(node:)?(http|https|http2|tls|dns|dgram)(/|$)', dependencyTypesNot: ['type-only'] },
    },
    {
      name: 'hello-server-only-serves-https',
      severity: 'error',
      from: { path: '^src/tools/hello-server' },
      to: { path: '^(node:)?(http|http2|dns|dgram)(/|$)', dependencyTypesNot: ['type-only'] },
    },
    {
      name: 'development-package',
      severity: 'error',
      from: { path: '^src/' },
      to: { dependencyTypes: ['npm-dev'], pathNot: '@types/' },
    },
    {
      name: 'console-takes-only-types-from-the-server',
      severity: 'error',
      from: { path: '^web/' },
      to: {
        path: '^src/',
        pathNot: '^src/(accounts/audit-actions|http/console-paths|core/text|pki/revocation-reason)[.]',
        dependencyTypesNot: ['type-only'],
      },
    },
    {
      name: 'components-know-no-page',
      severity: 'error',
      from: { path: '^web/(api|ui)/' },
      to: { path: '^web/(app|pages)/' },
    },
    { name: 'server-imports-console', severity: 'error', from: { path: '^src/' }, to: { path: '^web/' } },
    // The screenshot script imports the build, which a new checkout lacks.
    { name: 'unresolved', severity: 'error', from: { pathNot: '^web/screenshot' }, to: { couldNotResolve: true } },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default', 'types'] },
  },
};
