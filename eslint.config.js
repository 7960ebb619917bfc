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
  tree: ['format', 'storage', 'workers'],
  cli: ['tree', 'postmortem', 'placement'],
};
/** These two reach the rest through the public API, src/index.ts. Nothing else may import it. */
const CLIENTS = ['tree', 'cli'];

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
);
