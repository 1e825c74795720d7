import js from '@eslint/js';
import nx from '@nx/eslint-plugin';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

const TESTS = ['test/**', '**/*.spec.ts', '**/testing/**'];
const BASE = ['type:contracts', 'type:pure', 'type:base'];
const FEATURES = [...BASE, 'type:feature'];
const SERVICES = [...FEATURES, 'type:api', 'type:service'];

const STYLE = [
  { selector: 'ExportAllDeclaration', message: 'Export by name.' },
  {
    selector: 'VariableDeclarator[id.type="ArrayPattern"][init.type="ArrayExpression"]',
    message: 'Declare one variable at a time.',
  },
];

const boundaries = (testOnly) => [
  'error',
  {
    checkDynamicDependenciesExceptions: ['@runnel/.*'],
    depConstraints: [
      {
        sourceTag: 'type:contracts',
        onlyDependOnLibsWithTags: [],
        allowedExternalImports: ['zod', ...testOnly],
      },
      {
        sourceTag: 'type:pure',
        onlyDependOnLibsWithTags: ['type:contracts'],
        allowedExternalImports: testOnly,
      },
      {
        sourceTag: 'type:client',
        onlyDependOnLibsWithTags: ['type:contracts'],
        allowedExternalImports: ['eventsource-parser', ...testOnly],
      },
      { sourceTag: 'type:console', onlyDependOnLibsWithTags: ['type:client'] },
      { sourceTag: 'type:base', onlyDependOnLibsWithTags: BASE },
      { sourceTag: 'type:feature', onlyDependOnLibsWithTags: FEATURES },
      { sourceTag: 'type:api', onlyDependOnLibsWithTags: FEATURES },
      { sourceTag: 'type:service', onlyDependOnLibsWithTags: [...FEATURES, 'type:api'] },
      { sourceTag: 'type:server', onlyDependOnLibsWithTags: [...SERVICES, 'type:client'] },
      {
        sourceTag: 'type:cli',
        onlyDependOnLibsWithTags: [...SERVICES, 'type:client', 'type:server'],
      },
      { sourceTag: 'type:tooling', onlyDependOnLibsWithTags: SERVICES },
      { sourceTag: 'type:test', onlyDependOnLibsWithTags: ['*'] },
    ],
  },
];

export default defineConfig(
  { ignores: ['**/dist', '.nx', '.runnel'] },
  js.configs.recommended,
  {
    files: ['**/*.js', '**/*.mjs'],
    languageOptions: {
      globals: {
        process: 'readonly',
        console: 'readonly',
        URL: 'readonly',
        Buffer: 'readonly',
        fetch: 'readonly',
      },
    },
  },
  {
    files: ['**/*.ts', '**/*.tsx'],
    extends: [ts.configs.recommended],
    plugins: { '@nx': nx },
    rules: {
      '@nx/enforce-module-boundaries': boundaries(['fast-check', '@jest/globals']),
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: ['{apps,libs}/*/src/**/*.{ts,tsx}', 'tools/**/*.ts'],
    ignores: TESTS,
    extends: [ts.configs.strictTypeCheckedOnly],
    // One program for all the projects is several times quicker than one for each.
    languageOptions: {
      parserOptions: { project: ['./tsconfig.json', './apps/console/tsconfig.json'] },
    },
    rules: {
      '@nx/enforce-module-boundaries': boundaries([]),
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      // A Nest module is a class with a decorator and nothing else.
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      'no-restricted-syntax': ['error', ...STYLE],
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allowNumber: true, allowNullish: true },
      ],
    },
  },
  {
    files: ['libs/*/src/domain/**/*.ts', 'libs/{contracts,json}/src/**/*.ts'],
    ignores: TESTS,
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            { group: ['node:*'], allowImportNames: ['hash'] },
            {
              regex: '^(?!node:|\\.|zod$|@runnel/(contracts|json|[\\w-]+/domain)$)',
              message: 'Rules import only other rules.',
            },
          ],
        },
      ],
      'no-restricted-globals': ['error', 'performance', 'crypto', 'process', 'setTimeout'],
      'no-restricted-syntax': [
        'error',
        ...STYLE,
        {
          selector: "NewExpression[callee.name='Date'][arguments.length=0]",
          message: 'Time comes with the command.',
        },
        {
          selector: "MemberExpression[object.name='Date'][property.name='now']",
          message: 'Time comes with the command.',
        },
        {
          selector: "MemberExpression[object.name='Math'][property.name='random']",
          message: 'Ids come with the command.',
        },
      ],
    },
  },
  // Nor may a rule reach out of its folder by a relative path.
  ...['*', '*/*'].map((depth) => ({
    files: [`libs/*/src/domain/${depth}.ts`],
    ignores: TESTS,
    rules: {
      '@typescript-eslint/no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: `^(\\.\\./){${depth.split('/').length}}`,
              message: 'Rules import only other rules.',
            },
          ],
        },
      ],
    },
  })),
);
