import { readdirSync } from 'node:fs';
import { parse } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';
import { noImportCircles } from './scripts/no-import-circles.js';

// The folders of src/, from the top. Each may import only from the rows below its own.
const rows = [
  ['compat'],
  ['cli', 'library'],
  ['transfer'],
  ['operations'],
  ['verify', 'analyze'],
  ['proxy'],
  ['migration'],
  ['sandbox'],
  ['keyspace'],
  ['routing'],
  ['cluster'],
  ['connection'],
  ['formats', 'report-page'],
  ['planning'],
  ['diagnosis'],
  ['topology'],
  ['files'],
  ['errors'],
  ['text', 'collections'],
];
// These do no I/O, so they may not import files/ either.
const pure = ['report-page', 'planning', 'diagnosis', 'topology'];

// Only the ways in know how their caller connects, so only they may spell a command line.
const waysIn = ['compat', 'cli', 'library'];
const commands = readdirSync(new URL('commands', import.meta.url)).map((name) => parse(name).name);
const spelled = `/\\brct (--cluster|${commands.join('|')})\\b/`;
const noSpelledCommand = {
  selector: `:matches(Literal[value=${spelled}], TemplateElement[value.raw=${spelled}])`,
  message: 'Suggest a command with run() from errors/remedy.ts.',
};

const layerRules = rows.flatMap((row, index) =>
  row.map((folder) => {
    const above = rows
      .slice(0, index + 1)
      .flat()
      .filter((other) => other !== folder);
    const forbidden = pure.includes(folder) ? [...above, 'files'] : above;
    const patterns = forbidden.map((other) => ({
      regex: `^(\\.\\./)+${other}/`,
      message: `src/${folder} may not import src/${other}.`,
    }));
    return {
      files: [`src/${folder}/**/*.ts`],
      rules: {
        'no-restricted-imports': ['error', { patterns }],
        // The rule above does not see import().
        'no-restricted-syntax': [
          'error',
          ...(waysIn.includes(folder) ? [] : [noSpelledCommand]),
          ...forbidden.map((other) => ({
            selector: `ImportExpression[source.value=/^(\\.\\.\\W)+${other}\\W/]`,
            message: `src/${folder} may not import src/${other}.`,
          })),
        ],
      },
    };
  }),
);

export default defineConfig(
  { ignores: ['build', 'dist', '.cache'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ['src/**/*.ts', 'commands/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { rct: { rules: { 'no-import-circles': noImportCircles } } },
    rules: {
      'rct/no-import-circles': 'error',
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
