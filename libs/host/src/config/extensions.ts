import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  DurationMs,
  messageOf,
  Slug,
  StartupError,
  ToolName,
  type Config,
  type Extensions,
} from '@runnel/contracts';
import { isObject } from '@runnel/json';
import { z } from 'zod';
import { isStandardSchema } from '../input/standard-schema';
import { check, describeFault } from '../input/validate';

const Callback = z.custom((value) => typeof value === 'function', 'must be a function');
const Standard = z.custom(isStandardSchema, 'must be a Standard Schema, such as one of zod');

/** Such a bare shape would pass for a JSON Schema that checks nothing. */
function holdsSchema(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object' || value === null || depth > 3) return false;
  return Object.values(value).some(
    (item) => isStandardSchema(item) || holdsSchema(item, depth + 1),
  );
}

function isLanguageModel(value: unknown): boolean {
  const { specificationVersion = '', doStream } = (value ?? {}) as {
    specificationVersion?: string;
    doStream?: unknown;
  };
  return /^v[234]$/.test(specificationVersion) && typeof doStream === 'function';
}

const ToolShape = z.strictObject({
  description: z.string().max(65_536).optional(),
  inputSchema: z
    .custom(
      (value) => isStandardSchema(value) || isObject(value),
      'must be a JSON Schema or a Standard Schema',
    )
    .refine(
      (value) => isStandardSchema(value) || !holdsSchema(value),
      'holds schemas of a library, and is none itself; wrap it, as in z.object({ … })',
    )
    .optional(),
  readOnly: z.boolean().optional(),
  idempotent: z.boolean().optional(),
  timeoutMs: DurationMs.optional(),
  run: Callback,
  execute: z.never('is called "run" here').optional(),
});

export const ExtensionsShape = z.strictObject({
  tools: z.record(ToolName, ToolShape).optional(),
  authenticate: Callback.optional(),
  storeAdapters: z
    .record(
      Slug,
      z.looseObject({
        shared: z.boolean().optional(),
        options: Standard.optional(),
        open: Callback,
      }),
    )
    .optional(),
  models: z
    .record(
      Slug,
      z.custom(
        isLanguageModel,
        "must be a language model of the AI SDK 5 to 7, such as google('gemini-3-flash')",
      ),
    )
    .optional(),
});

/** Gives a program's extensions together with those of the file that the settings name. */
export async function loadExtensions(
  { extensions: path }: Config,
  inCode: Extensions = {},
): Promise<Extensions> {
  const inFile = path === undefined ? {} : await importExtensions(resolve(path));
  const twice = [
    ...(inFile.authenticate && inCode.authenticate ? ['authenticate'] : []),
    ...(['tools', 'models', 'storeAdapters'] as const).flatMap((group) =>
      Object.keys(inFile[group] ?? {})
        .filter((name) => Object.hasOwn(inCode[group] ?? {}, name))
        .map((name) => `${group}.${name}`),
    ),
  ];
  if (twice[0])
    throw new StartupError(`${twice[0]} is given both in code and in ${path}; keep one`);
  return {
    tools: { ...inFile.tools, ...inCode.tools },
    models: { ...inFile.models, ...inCode.models },
    authenticate: inCode.authenticate ?? inFile.authenticate?.bind(inFile),
    storeAdapters: { ...inFile.storeAdapters, ...inCode.storeAdapters },
  };
}

async function importExtensions(path: string): Promise<Extensions> {
  if (!existsSync(path))
    throw new StartupError(`extensions names ${path}, and there is no such file`);
  const { default: exported } = (await import(pathToFileURL(path).href).catch((error: unknown) => {
    throw new StartupError(
      `cannot load ${path}: ${messageOf(error)}${error instanceof SyntaxError ? '; "node --check" on the file shows where' : ''}`,
      { cause: error },
    );
  })) as { default?: unknown };
  const result = check(ExtensionsShape, exported);
  if (!('value' in result))
    throw new StartupError(`${path}: ${describeFault(result, 'the default export')}`);
  // The checked copy would lose the `this` of each method.
  return exported as Extensions;
}
