import {
  ImageDetail,
  type InputMessage,
  type InputPart,
  type SignedAnswer,
} from '@runnel/contracts';
import { z } from 'zod';
import { attachmentPart, resultParts } from '../../bridge/attachment-parts';
import { customArguments, flatName, type ToolIdentity } from '../client-tools';

const Content = z.discriminatedUnion(
  'type',
  [
    z.object({ type: z.enum(['input_text', 'output_text', 'text']), text: z.string() }),
    z.object({ type: z.literal('refusal'), refusal: z.string() }),
    z.object({
      type: z.literal('input_image'),
      image_url: z.string().nullish(),
      file_id: z.string().nullish(),
      detail: ImageDetail.nullish(),
    }),
    z.object({
      type: z.literal('input_file'),
      file_id: z.string().nullish(),
      file_data: z.string().nullish(),
      file_url: z.string().nullish(),
      filename: z.string().nullish(),
    }),
  ],
  { error: 'cannot be honoured: only text, images and files are taken' },
);
type Content = z.infer<typeof Content>;

const Contents = z.union([z.string(), z.array(Content)]);
const id = z.string().max(1024).nullish();
const call = { id, call_id: z.string(), name: z.string(), namespace: z.string().nullish() };

// Items are loose, since clients send back the output that they were given, with all its fields.
export const Item = z.discriminatedUnion(
  'type',
  [
    z
      .object({
        type: z.literal('message').optional(),
        id,
        role: z.enum(['user', 'assistant', 'system', 'developer']),
        content: Contents,
        phase: z.enum(['commentary', 'final_answer']).nullish(),
      })
      .refine(
        ({ role, content }) =>
          role === 'user' ||
          typeof content === 'string' ||
          content.every(({ type }) => type !== 'input_image' && type !== 'input_file'),
        {
          path: ['content'],
          error: "cannot be honoured: only a user's message can hold an image or a file",
        },
      ),
    z.object({ type: z.literal('function_call'), ...call, arguments: z.string() }),
    z.object({ type: z.literal('custom_tool_call'), ...call, input: z.string() }),
    z.object({
      type: z.enum(['function_call_output', 'custom_tool_call_output']),
      call_id: z.string(),
      output: Contents,
    }),
    z.object({ type: z.literal('reasoning'), id, encrypted_content: z.string().nullish() }),
    z.object({ type: z.literal('compaction'), encrypted_content: z.string() }),
    z.object({ type: z.literal('item_reference'), id: z.string().max(1024) }),
    z.object({ type: z.literal('web_search_call') }),
  ],
  {
    error:
      "cannot be honoured: an item is a message, a function's or a custom tool's call or output, reasoning, a compaction or a reference",
  },
);
export type Item = z.infer<typeof Item>;

/** An item with nothing left to look up. `signed` belongs to the answer whose items stand next to it. */
export type Resolved =
  | Exclude<Item, { type: 'reasoning' | 'compaction' | 'item_reference' | 'web_search_call' }>
  | { type: 'signed'; answer: SignedAnswer };

export const Items = z.union([
  z.string().transform((content): Item[] => [{ role: 'user', content }]),
  z.array(Item),
]);

function partOf(content: Content): InputPart {
  if (content.type === 'input_file')
    return attachmentPart({
      url: content.file_data ?? content.file_url ?? undefined,
      file_id: content.file_id ?? undefined,
      filename: content.filename ?? undefined,
      ...(content.file_url && !content.filename && { mediaType: 'application/pdf' }),
    });
  if (content.type !== 'input_image')
    return { type: 'text', text: content.type === 'refusal' ? content.refusal : content.text };
  return content.file_id
    ? { type: 'file', file_id: content.file_id }
    : { type: 'image', url: content.image_url ?? undefined, detail: content.detail ?? undefined };
}

const partsOf = (content: string | Content[]): InputPart[] =>
  typeof content === 'string' ? [{ type: 'text', text: content }] : content.map(partOf);

function messageOf(item: Exclude<Resolved, { type: 'signed' }>): {
  role: 'user' | 'assistant' | 'system';
  content: InputPart[];
} {
  if (item.type === 'function_call' || item.type === 'custom_tool_call') {
    const text = item.type === 'function_call' ? item.arguments : customArguments(item.input);
    return {
      role: 'assistant',
      content: [{ type: 'tool_call', call_id: item.call_id, name: flatName(item), text }],
    };
  }
  if ('output' in item)
    return { role: 'user', content: resultParts(item.call_id, partsOf(item.output)) };
  const { role, phase } = item;
  const content = partsOf(item.content).map((part) =>
    phase && role === 'assistant' && part.type === 'text' ? { ...part, phase } : part,
  );
  return { role: role === 'developer' ? 'system' : role, content };
}

export interface ItemsInput {
  input: InputMessage[];
  system: string[];
  signed: Map<number, SignedAnswer>;
}

/** The items of one answer are one message. */
export function inputOf(items: Resolved[], from = 0): ItemsInput {
  const input: (InputMessage & { content: InputPart[] })[] = [];
  const result: ItemsInput = { input, system: [], signed: new Map() };
  for (const item of items) {
    const last = input.at(-1);
    if (item.type === 'signed') {
      if (last?.role !== 'assistant' || result.signed.has(from + input.length - 1))
        input.push({ role: 'assistant', content: [] });
      result.signed.set(from + input.length - 1, item.answer);
      continue;
    }
    const { role, content } = messageOf(item);
    if (role === 'system')
      result.system.push(
        content.flatMap((part) => (part.type === 'text' ? part.text : [])).join('\n\n'),
      );
    else if (role === 'assistant' && last?.role === role)
      for (const part of content) last.content.push(part);
    else input.push({ role, content });
  }
  return result;
}

/** The tools that these items have called. */
export function toolsCalledIn(items: Resolved[]): ToolIdentity[] {
  return items.flatMap((item) =>
    item.type === 'custom_tool_call'
      ? { ...item, custom: true }
      : item.type === 'function_call'
        ? item
        : [],
  );
}
