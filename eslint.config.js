import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

/** Each folder of src/, and the folders that it may import. docs/architecture.md says why. */
const MAY_IMPORT = {
  base: [],
  placement: [],
  format: [],
  workers: [],
  machine: ['placement'],
  journal: ['machine', 'placement', 'workers'],
  storage: ['format', 'workers'],
  transfer: ['format', 'storage', 'workers'],
  config: ['format', 'placement', 'storage'],
  health: ['format', 'placement', 'storage', 'transfer', 'journal', 'orchestrator'],
  postmortem: ['machine', 'placement', 'journal'],
  orchestrator: ['placement', 'format', 'machine', 'journal', 'storage', 'transfer'],
  testing: ['storage'],
  pack: ['format', 'orchestrator', 'transfer'],
  tree: ['api', 'format', 'pack', 'storage', 'workers'],
  vault: ['api', 'format', 'health', 'orchestrator', 'pack', 'storage', 'tree'],
  restic: ['vault'],
  cli: ['tree', 'vault', 'restic', 'postmortem', 'placement'],
};
/** Only these may import the public API, src/index.ts. */
const CLIENTS = ['tree', 'vault', 'restic', 'cli'];

const layers = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const barred = [...Object.keys(MAY_IMPORT), 'api'].filter(
    (other) => other !== folder && other !== 'base' && !allowed.includes(other),
  );
  const patterns = [
    { regex: `^(\\.\\./)+(${barred.join('|')})/`, message: 'Imports point one way.' },
  ];
  if (!CLIENTS.includes(folder)) {
    patterns.push({ regex: '^(\\.\\./)+index\\.js$', message: 'Imports point one way.' });
  }
  return {
    files: [`src/${folder}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
});

const USE_CLOCK =
  'Take time and timers from base/clock.ts, so that the simulator can control them.';
const USE_SCOPE = 'Use CancelScope, onAbort or unlessAborted from base/cancel-scope.ts.';

const sharedMechanisms = {
  files: ['src/**/*.ts'],
  ignores: ['src/base/clock.ts', 'src/base/cancel-scope.ts', 'src/postmortem/report/page/**'],
  rules: {
    'no-restricted-globals': [
      'error',
      ...['setTimeout', 'setInterval', 'setImmediate'].map((name) => ({
        name,
        message: USE_CLOCK,
      })),
    ],
    'no-restricted-properties': [
      'error',
      { object: 'Date', property: 'now', message: USE_CLOCK },
      { object: 'performance', property: 'now', message: USE_CLOCK },
      { object: 'process', property: 'hrtime', message: USE_CLOCK },
      { object: 'AbortSignal', property: 'timeout', message: USE_CLOCK },
      { object: 'AbortSignal', property: 'any', message: USE_SCOPE },
    ],
    'no-restricted-syntax': [
      'error',
      { selector: 'ImportDeclaration[source.value=/^(node:)?timers/]', message: USE_CLOCK },
      {
        selector: 'CallExpression[callee.property.name=addEventListener][arguments.0.value=abort]',
        message: USE_SCOPE,
      },
    ],
  },
};

export default defineConfig(
  { ignores: ['dist', '.cache', 'fixtures', '**/*.as.ts', '**/*.generated.ts'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    files: ['src/**/*.ts', 'migrations/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      'no-console': 'error',
    },
  },
  { files: ['**/*.{js,cjs}'], rules: { 'no-undef': 'off' } },
  layers,
  sharedMechanisms,
);
