import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

// What each folder of src/ may import. Every folder may import the two basic ones.
const basic = ['collections', 'errors'];
const layers = {
  collections: [],
  errors: [],
  files: [],
  topology: [],
  diagnosis: ['topology'],
  planning: ['topology', 'diagnosis'],
  formats: ['files', 'topology', 'planning'],
  connection: ['topology'],
  routing: ['topology', 'connection'],
  migration: ['files', 'topology', 'connection'],
  sandbox: ['files', 'topology', 'connection'],
  keyspace: ['files', 'topology', 'connection', 'routing'],
};
layers.operations = Object.keys(layers);
layers.library = ['topology', 'connection', 'routing', 'operations'];
layers.cli = Object.keys(layers);
layers.compat = Object.keys(layers);

const layerRules = Object.entries(layers).map(([layer, allowed]) => {
  const forbidden = Object.keys(layers).filter(
    (other) => other !== layer && !basic.includes(other) && !allowed.includes(other),
  );
  const patterns = forbidden.map((other) => ({
    regex: `^(\\.\\./)+${other}/`,
    message: `src/${layer} may not import src/${other}.`,
  }));
  return {
    files: [`src/${layer}/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
});

export default defineConfig(
  { ignores: ['dist', '.cache'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ['src/**/*.ts', 'commands/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'no-console': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  layerRules,
  {
    files: ['**/*.js', '**/*.cjs'],
    languageOptions: { globals: { process: 'readonly', console: 'readonly', URL: 'readonly' } },
  },
  {
    // chai's assertions are property reads, and tests read JSON of any shape.
    files: ['test/**', 'bench/**'],
    rules: {
      '@typescript-eslint/no-unused-expressions': 'off',
      '@typescript-eslint/no-explicit-any': 'off',
    },
  },
);
