import { existsSync, readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { asyncApiDocument } from '@runnel/command-api/documents';
import { openApiDocument } from '@runnel/command-api/documents';
import { clientApi } from './client-api';
import { protoFile } from './proto-file';
import { referencePages } from './reference-pages';

const PROTO = 'libs/contracts/proto/runnel/v1/runnel.proto';
const CLIENT = 'libs/client/src';

async function formatted(files: Record<string, string>): Promise<Record<string, string>> {
  const entries = Object.entries(files).map(async ([filepath, text]) => {
    return [
      filepath,
      await format(text, { ...(await resolveConfig(filepath)), filepath }),
    ] as const;
  });
  return Object.fromEntries(await Promise.all(entries));
}

/** By path from the root: each checked-in file that is made from the schemas. */
export async function generatedFiles(): Promise<Record<string, string>> {
  const { api, index } = await clientApi();
  const json = (document: object): string => `${JSON.stringify(document, null, 2)}\n`;
  return {
    [PROTO]: protoFile(existsSync(PROTO) ? readFileSync(PROTO, 'utf8') : ''),
    ...(await formatted({
      [`${CLIENT}/generated/api.ts`]: api,
      [`${CLIENT}/index.ts`]: index,
      ...referencePages(),
    })),
    'docs/reference/openapi.json': json(openApiDocument()),
    'docs/reference/asyncapi.json': json(asyncApiDocument()),
  };
}
