import { z } from 'zod';
import { Count, Name } from '../primitives';
import { operation } from './operation';

export const FileView = z
  .object({
    id: z.string(),
    object: z.literal('file'),
    filename: z.string(),
    media_type: z.string(),
    bytes: Count,
    purpose: z.string(),
    user_id: z.string().nullable(),
    status: z.literal('processed'),
    created_at: Count.describe("In seconds since 1970, as OpenAI's clients expect."),
  })
  .meta({ id: 'File' });
export type FileView = z.infer<typeof FileView>;

const target = { file_id: z.string() };

export const FILE_OPERATIONS = {
  UploadFile: operation({
    summary:
      'Store a PDF, a text or an image. HTTP also takes `multipart/form-data`, with the bytes in `file`.',
    method: 'POST',
    path: '/v1/files',
    scope: 'write',
    input: {
      filename: z.string().min(1).max(255),
      data: z.string().optional().meta({ contentEncoding: 'base64' }),
      media_type: z
        .string()
        .max(100)
        .optional()
        .describe('For a text. Other types are told from their bytes.'),
      purpose: Name.optional(),
      user_id: Name.optional().describe("Whose it is. A user token's files are its user's."),
    },
    output: FileView,
  }),
  GetFile: operation({
    summary: 'Get an upload.',
    method: 'GET',
    path: '/v1/files/{file_id}',
    scope: 'read',
    input: target,
    output: FileView,
  }),
  GetFileContent: operation({
    summary: 'Read an upload. HTTP answers with its bytes.',
    method: 'GET',
    path: '/v1/files/{file_id}/content',
    scope: 'read',
    isBytes: true,
    input: target,
    output: z.object({ media_type: z.string(), filename: z.string().optional(), data: z.base64() }),
  }),
  DeleteFile: operation({
    summary: 'Remove an upload. Sessions keep the copies that they were sent.',
    method: 'DELETE',
    path: '/v1/files/{file_id}',
    scope: 'write',
    input: target,
    output: z.object({ id: z.string(), object: z.literal('file'), deleted: z.boolean() }),
  }),
};
