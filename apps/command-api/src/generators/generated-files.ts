import { existsSync, readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { asyncApiDocument } from '../documents/asyncapi';
import { openApiDocument } from '../documents/openapi';
import { clientApi } from './client-api';
import { protoFile } from './proto-file';

const PROTO = 'libs/contracts/proto/runnel/v1/runnel.proto';
const CLIENT = 'libs/client/src/generated/api.ts';

/** By path from the root: each checked-in file that is made from the schemas. */
export async function generatedFiles(): Promise<Record<string, string>> {
  const json = (document: object): string => `${JSON.stringify(document, null, 2)}\n`;
  return {
    [PROTO]: protoFile(existsSync(PROTO) ? readFileSync(PROTO, 'utf8') : ''),
    [CLIENT]: await format(clientApi(), { ...(await resolveConfig(CLIENT)), filepath: CLIENT }),
    'docs/reference/openapi.json': json(openApiDocument()),
    'docs/reference/asyncapi.json': json(asyncApiDocument()),
  };
}
