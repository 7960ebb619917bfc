import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const CORE = ['format', 'health', 'journal', 'machine', 'orchestrator', 'placement', 'storage'];

/** Each folder of src/, and the folders that it may import. docs/architecture.md says why. */
const MAY_IMPORT = {
  base: [],
  placement: [],
  format: [],
  workers: [],
  machine: ['placement'],
  journal: ['format', 'machine', 'placement', 'workers'],
  storage: ['format', 'workers'],
  output: [],
  transfer: ['format', 'storage', 'workers'],
  config: ['format', 'placement', 'storage'],
  health: ['format', 'placement', 'storage', 'transfer', 'journal', 'orchestrator'],
  postmortem: ['machine', 'placement', 'journal'],
  orchestrator: ['placement', 'format', 'machine', 'journal', 'storage', 'transfer'],
  testing: ['storage'],
  pack: ['format', 'orchestrator', 'transfer'],
  audit: [...CORE, 'postmortem'],
  runtime: [...CORE, 'audit', 'output', 'transfer'],
  api: [...CORE, 'audit', 'config', 'pack', 'postmortem', 'runtime', 'transfer'],
  tree: [...CORE, 'api', 'audit', 'output', 'pack', 'postmortem', 'runtime', 'workers'],
  vault: [...CORE, 'api', 'config', 'pack', 'runtime', 'tree'],
  maintenance: [...CORE, 'api', 'audit', 'postmortem', 'runtime', 'tree', 'vault'],
  bootstrap: [...CORE, 'api', 'config', 'maintenance', 'pack', 'runtime', 'transfer', 'vault'],
  restic: ['vault'],
  cli: ['format', 'maintenance', 'placement', 'postmortem', 'restic', 'tree', 'vault'],
};
/** Only these may import the package's entry point, src/index.ts. */
const CLIENTS = ['restic', 'cli'];

const layers = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const barred = Object.keys(MAY_IMPORT).filter(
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

/** Forms that put several ideas on a line. They are refused in tests too. */
const SQUEEZED_LINES = [
  {
    selector: 'ObjectExpression > SpreadElement > ObjectExpression',
    message: 'Write the fields out.',
  },
  {
    selector: ':matches(ArrayExpression, CallExpression) > SpreadElement > ArrayExpression',
    message: 'Write the items out.',
  },
  {
    selector: 'VariableDeclarator[id.type=ArrayPattern][init.type=ArrayExpression]',
    message: 'Give each variable a declaration of its own.',
  },
  {
    selector: 'AssignmentExpression[left.type=ArrayPattern][right.type=ArrayExpression]',
    message: 'Give each assignment a statement of its own.',
  },
  {
    selector:
      'CallExpression[callee.name=expect] > ArrayExpression[elements.length>1]:not(:has(> SpreadElement))',
    message: 'Use one expect for each value, or an object, so that a failure names the value.',
  },
];

/** The same, for the source alone. */
const DENSE_EXPRESSIONS = [
  {
    selector:
      'CallExpression[callee.property.name=catch] > ArrowFunctionExpression > Identifier.body[name=/^undefined$/]',
    message: 'Use ignoreError from base/ignore-error.ts.',
  },
  {
    selector:
      'AwaitExpression > CallExpression.argument > MemberExpression.callee > AwaitExpression.object',
    message: 'Name the first result.',
  },
  {
    selector:
      ':not(ExpressionStatement, ReturnStatement, ForStatement, ArrowFunctionExpression) > AssignmentExpression',
    message: 'Give the assignment a statement of its own.',
  },
];

/** A program cannot follow advice that is meant for the command line. */
const COMMAND_LINE_ADVICE = ['Literal[value', 'TemplateElement[value.raw'].map((text) => ({
  selector: `${text}=/["\`]waybill [a-z]|\\b(get|put|repair) -r\\b/]:not(Property[key.name=command] *)`,
  message: 'Word advice with nameStep or forAudience from base/audience.ts.',
}));

const USE_CLOCK =
  'Take time and timers from base/clock.ts, so that the simulator can control them.';
const USE_SCOPE = 'Use CancelScope, onAbort or unlessAborted from base/cancel-scope.ts.';

const SOURCE_SYNTAX = [
  ...SQUEEZED_LINES,
  ...DENSE_EXPRESSIONS,
  { selector: 'ImportDeclaration[source.value=/^(node:)?timers/]', message: USE_CLOCK },
  {
    selector: 'CallExpression[callee.property.name=addEventListener][arguments.0.value=abort]',
    message: USE_SCOPE,
  },
];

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
    'no-restricted-syntax': ['error', ...SOURCE_SYNTAX],
  },
};

const libraryAdvice = {
  files: ['src/**/*.ts'],
  ignores: [
    ...sharedMechanisms.ignores,
    'src/{cli,restic}/**',
    'src/base/audience.ts',
    'src/postmortem/report/**',
  ],
  rules: { 'no-restricted-syntax': ['error', ...SOURCE_SYNTAX, ...COMMAND_LINE_ADVICE] },
};

export default defineConfig(
  { ignores: ['dist', '.cache', 'fixtures', '**/*.as.ts', '**/*.generated.ts'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    rules: {
      curly: ['error', 'multi-line'],
      'no-restricted-syntax': ['error', ...SQUEEZED_LINES],
      'one-var': ['error', 'never'],
    },
  },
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
      '@typescript-eslint/parameter-properties': ['error', { allow: ['readonly'] }],
      'no-console': 'error',
      'no-restricted-syntax': ['error', ...SQUEEZED_LINES, ...DENSE_EXPRESSIONS],
    },
  },
  { files: ['**/*.{js,cjs}'], rules: { 'no-undef': 'off' } },
  layers,
  sharedMechanisms,
  libraryAdvice,
);
