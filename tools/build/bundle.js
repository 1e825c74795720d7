import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { transform } from '@swc/core';
import { build } from 'esbuild';

const { swc } = JSON.parse(readFileSync('package.json', 'utf8'));

/** Nest finds a constructor's arguments by decorator metadata, which esbuild does not write. */
const decorators = {
  name: 'decorators',
  setup(bundler) {
    bundler.onLoad({ filter: /[\\/](apps|libs)[\\/].*\.ts$/ }, async ({ path }) => {
      const source = await readFile(path, 'utf8');
      if (!/^\s*@[A-Z]/m.test(source)) return undefined;
      return { contents: (await transform(source, { ...swc, filename: path })).code, loader: 'js' };
    });
  },
};

/** What Nest and pg load only on demand, and we never ask for. */
const UNUSED = [
  // The `debug` package tries this for its colours, and does without it.
  'supports-color',
  ...['class-transformer', 'class-validator', 'file-type', 'pg-native'],
  ...['@nestjs/platform-express', '@nestjs/websockets', '@fastify/view', '@fastify/multipart'],
  ...['amqplib', 'amqp-connection-manager', 'ioredis', 'kafkajs', 'mqtt'],
];

/** These are loaded from node_modules at run time. All other dependencies are in the bundle. */
export const NOT_BUNDLED = [
  '@grpc/grpc-js',
  '@grpc/proto-loader',
  '@grpc/reflection',
  'grpc-health-check',
  'reflect-metadata',
];

export function bundle({ external = [], plugins = [], ...options }) {
  return build({
    bundle: true,
    platform: 'node',
    format: 'esm',
    target: 'node24',
    tsconfig: 'tsconfig.base.json',
    mainFields: ['main', 'module'],
    external: [...NOT_BUNDLED, ...UNUSED, ...external],
    banner: {
      // Splitting does not keep the order of imports, and Nest needs this one before all else.
      js: "import 'reflect-metadata'; import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);",
    },
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    legalComments: 'external',
    logLevel: 'error',
    plugins: [decorators, ...plugins],
    ...options,
  });
}
