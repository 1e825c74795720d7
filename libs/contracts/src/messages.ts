import { z } from 'zod';
import { Count, JsonObject, Time } from './primitives';

export const IMAGE_TYPES = ['image/png', 'image/jpeg', 'image/gif', 'image/webp'] as const;
export const IMAGE_DATA_URL = /^data:(image\/(?:png|jpeg|gif|webp));base64,/;
const MediaType = z.enum(IMAGE_TYPES);
export const ImageDetail = z.enum(['auto', 'low', 'high', 'original']);

// zod's own base64 check decodes the whole image.
const isBase64 = (text: string): boolean =>
  text.length > 0 && text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text);

const isImageUrl = (url: string): boolean =>
  IMAGE_DATA_URL.test(url)
    ? isBase64(url.replace(IMAGE_DATA_URL, ''))
    : /^https?:\/\//.test(url) && url.length <= 8192 && URL.canParse(url);

const InputImage = z
  .strictObject({
    type: z.literal('image'),
    url: z
      .string()
      .refine(isImageUrl, {
        error: 'must be an http(s) URL, or a base64 data URL of a PNG, JPEG, GIF or WebP',
        abort: true,
      })
      .optional()
      .describe('Passed on to the provider. Runnel never fetches it.'),
    data: z.string().refine(isBase64, 'must be base64').optional(),
    media_type: MediaType.optional(),
    detail: ImageDetail.optional().describe(
      "For OpenAI's protocols. Anthropic has no such choice.",
    ),
  })
  .refine(
    // An image from a transcript has its bytes and an address of ours.
    ({ url, data, media_type }) =>
      url && !(data && url.includes('/v1/attachments/')) ? !data : Boolean(data && media_type),
    'an image needs either "url", or "data" with "media_type"',
  );

const FILE_TYPES = /^(application\/(pdf|json|xml|yaml|x-yaml)|text\/[\w.+-]{1,64})$/;
export const FILE_DATA_URL = /^data:([\w.+/-]{1,100})(?:;charset=[\w-]{1,20})?;base64,/;

export const isFileType = (mediaType: string): boolean => FILE_TYPES.test(mediaType);

const InputFile = z
  .strictObject({
    type: z.literal('file'),
    media_type: z
      .string()
      .max(100)
      .optional()
      .describe('`application/pdf`, or a type of text. An upload has its own.'),
    filename: z.string().max(255).optional(),
    data: z.string().refine(isBase64, 'must be base64').optional(),
    url: z
      .string()
      .refine(
        (url) =>
          FILE_DATA_URL.test(url) ? isBase64(url.replace(FILE_DATA_URL, '')) : isImageUrl(url),
        'must be an http(s) URL, or a base64 data URL',
      )
      .optional(),
    file_id: z.string().max(128).optional(),
  })
  .refine(
    ({ data, url, file_id }) => [data, url, file_id].filter(Boolean).length === 1,
    'a file needs one of "data", "url" and "file_id"',
  )
  .refine(
    ({ media_type, url = '', file_id }) =>
      file_id !== undefined || isFileType(media_type ?? FILE_DATA_URL.exec(url)?.[1] ?? ''),
    {
      path: ['media_type'],
      error: 'must be application/pdf or a type of text; an image is a part of the type "image"',
    },
  );

export const InputPart = z
  .discriminatedUnion('type', [
    z.strictObject({
      type: z.literal('text'),
      text: z.string(),
      phase: z
        .enum(['commentary', 'final_answer'])
        .optional()
        .describe("Of an assistant's text, for OpenAI's models."),
    }),
    InputImage,
    z.strictObject({
      type: z.literal('tool_call'),
      call_id: z.string().max(256),
      name: z.string().max(256),
      text: z.string(),
    }),
    z.strictObject({
      type: z.literal('tool_result'),
      call_id: z.string().max(256),
      text: z.string(),
      is_error: z.boolean().optional(),
    }),
    InputFile,
  ])
  .meta({ id: 'InputPart' });
export type InputPart = z.infer<typeof InputPart>;

const Role = z.enum(['user', 'assistant']);

export const InputMessage = z
  .strictObject({ role: Role, content: z.union([z.string(), z.array(InputPart).max(256)]) })
  .refine(
    ({ role, content }) =>
      typeof content === 'string' ||
      content.every(
        ({ type }) => type === 'text' || (type === 'tool_call') === (role === 'assistant'),
      ),
    'only a user message can hold an image, a file or a tool result, and only an assistant message a tool call',
  )
  .meta({ id: 'InputMessage' });
export type InputMessage = z.infer<typeof InputMessage>;

const saysSomething = (content: InputMessage['content']): boolean =>
  typeof content === 'string'
    ? /\S/.test(content)
    : content.some((part) => part.type !== 'text' || /\S/.test(part.text));

export const Input = z.union([
  z.string().refine(saysSomething, 'must not be empty'),
  z
    .array(InputMessage)
    .max(10_000)
    .refine((messages) => {
      const last = messages.at(-1);
      return last?.role === 'user' && saysSomething(last.content);
    }, 'must end with a user message that is not empty'),
]);
export type Input = z.infer<typeof Input>;

export const Citation = z
  .object({
    url: z.string().optional(),
    title: z.string().optional().describe("A page's title, or a file's name."),
    cited_text: z.string().optional(),
    page: Count.optional(),
  })
  .meta({ id: 'Citation' });
export type Citation = z.infer<typeof Citation>;

const Opaque = JsonObject.optional().describe('Signed or encrypted: for its issuer alone.');

export const Part = z
  .discriminatedUnion('type', [
    z.object({
      type: z.literal('text'),
      text: z.string(),
      phase: z.string().optional(),
      citations: z.array(Citation).optional(),
      opaque: Opaque,
    }),
    z.object({
      type: z.literal('image'),
      url: z.string().optional(),
      data: z.string().optional(),
      ref: z.string().optional().describe('A large image: read it at /v1/artifacts/{ref}.'),
      media_type: MediaType.optional(),
      detail: ImageDetail.optional(),
    }),
    z.object({
      type: z.literal('reasoning'),
      text: z.string(),
      opaque: Opaque,
    }),
    z.object({ type: z.literal('refusal'), text: z.string() }),
    z.object({
      type: z.literal('tool_result'),
      call_id: z.string(),
      name: z.string(),
      text: z.string(),
      is_error: z.boolean(),
      memory_ids: z
        .array(z.string())
        .optional()
        .describe('The model is shown these memories in place of the text.'),
    }),
    z.object({
      type: z.literal('tool_call'),
      call_id: z.string(),
      name: z.string(),
      text: z.string().describe('The arguments, as the model wrote them.'),
      input: JsonObject.nullable().describe('Null when the arguments are cut off or invalid.'),
      opaque: Opaque,
    }),
    z.object({
      type: z.literal('file'),
      media_type: z.string(),
      filename: z.string().optional(),
      url: z.string().optional(),
      data: z.string().optional(),
      ref: z.string().optional(),
      file_id: z.string().optional().describe('The upload that it is a copy of.'),
      tokens: Count.describe('An estimate.'),
    }),
  ])
  .meta({ id: 'Part' });
export type Part = z.infer<typeof Part>;
export type PartOf<Type extends Part['type']> = Extract<Part, { type: Type }>;

export type Attachment = PartOf<'image' | 'file'>;

export const Utterance = z
  .object({
    role: Role,
    content: z.array(Part),
    issuer: z
      .string()
      .optional()
      .describe('Set for an earlier answer that has its signed reasoning.'),
  })
  .meta({ id: 'Utterance' });
export type Utterance = z.infer<typeof Utterance>;

export const Message = z
  .object({
    id: z.string(),
    run_id: z.string(),
    role: z.enum([...Role.options, 'tool']),
    text: z.string(),
    content: z.array(Part),
    citations: z.array(Citation).optional(),
    partial: z.boolean().describe('A cancel cut this answer short.'),
    provider: z.string().nullable(),
    model: z.string().nullable(),
    issuer: z
      .string()
      .nullable()
      .describe('A digest of the endpoint, key and model that wrote it.'),
    sequence: Count,
    created_at: Time,
  })
  .meta({ id: 'Message' });
export type Message = z.infer<typeof Message>;

export const DeltaKind = z.enum(['text', 'reasoning', 'tool_input']);
export type DeltaKind = z.infer<typeof DeltaKind>;

/** A stretch of one part's text. */
export const Piece = z.object({
  part: Count,
  kind: DeltaKind,
  offset: Count.describe('In UTF-16 code units, from the start of the part.'),
  text: z.string(),
});
export type Piece = z.infer<typeof Piece>;

/** What a client cannot send back of an answer. Texts stand as lengths, and calls as ids. */
export interface SignedAnswer {
  issuer: string;
  parts: (
    | PartOf<'reasoning'>
    | { type: 'text'; length: number; opaque?: JsonObject }
    | { type: 'tool_call'; call_id: string; opaque?: JsonObject }
  )[];
}
