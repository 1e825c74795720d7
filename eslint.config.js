import js from '@eslint/js';
import nx from '@nx/eslint-plugin';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

const TESTS = ['test/**', '**/*.spec.ts', '**/testing/**'];
const LIBS = ['type:contracts', 'type:domain', 'type:lib'];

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
        sourceTag: 'type:domain',
        onlyDependOnLibsWithTags: ['type:contracts'],
        allowedExternalImports: testOnly,
      },
      {
        sourceTag: 'type:client',
        onlyDependOnLibsWithTags: ['type:contracts'],
        allowedExternalImports: ['eventsource-parser', ...testOnly],
      },
      { sourceTag: 'type:console', onlyDependOnLibsWithTags: ['type:client'] },
      { sourceTag: 'type:lib', onlyDependOnLibsWithTags: LIBS },
      { sourceTag: 'type:service', onlyDependOnLibsWithTags: LIBS },
      { sourceTag: 'type:cli', onlyDependOnLibsWithTags: [...LIBS, 'type:client', 'type:service'] },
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
    files: ['{apps,libs}/*/src/**/*.{ts,tsx}'],
    ignores: TESTS,
    extends: [ts.configs.strictTypeCheckedOnly],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@nx/enforce-module-boundaries': boundaries([]),
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allowNumber: true, allowNullish: true },
      ],
    },
  },
  {
    files: ['libs/domain/src/**/*.ts'],
    ignores: TESTS,
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ group: ['node:*'], allowImportNames: ['hash'] }] },
      ],
      'no-restricted-globals': ['error', 'performance', 'crypto', 'process', 'setTimeout'],
      'no-restricted-syntax': [
        'error',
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
);
