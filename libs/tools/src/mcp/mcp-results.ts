import { IMAGE_TYPES, JsonObject, type PartOf } from '@runnel/contracts';
import { isObject, isSameJson, parseModelJson } from '@runnel/json';
import { z } from 'zod';
import { OutputWithImages } from '../tool';

// Looser than the SDK's schemas, by which one odd tool or block would cost all the others.
export const ToolPage = z.looseObject({
  tools: z.array(z.unknown()),
  nextCursor: z.string().nullish(),
});
export const CallResult = z.looseObject({
  content: z.array(z.record(z.string(), z.unknown())).default([]),
  structuredContent: z.unknown().optional(),
  isError: z.boolean().nullish(),
});

const ListedTool = z.looseObject({
  name: z.string().min(1),
  description: z.string().nullish(),
  inputSchema: JsonObject.nullish(),
  outputSchema: z.unknown().optional(),
  annotations: z
    .looseObject({ readOnlyHint: z.unknown().optional(), idempotentHint: z.unknown().optional() })
    .nullish()
    .catch(undefined),
});

export interface McpTool {
  name: string;
  description: string;
  inputSchema: JsonObject;
  isReadOnly: boolean;
  isIdempotent: boolean;
}

export interface Listing {
  tools: McpTool[];
  /** What is wrong with each tool that breaks the protocol, by its name. */
  faults: [name: string, fault: string][];
}

export function listingOfTools(listed: unknown[]): Listing {
  const listing: Listing = { tools: [], faults: [] };
  for (const item of listed) {
    const tool = ListedTool.safeParse(item).data;
    if (!tool || (tool.inputSchema?.type ?? 'object') !== 'object') {
      listing.faults.push([
        isObject(item) ? String(item.name).slice(0, 64) : '',
        'is left out, since it has no name or takes no object',
      ]);
      continue;
    }
    const { name, description, inputSchema, outputSchema, annotations } = tool;
    if (isObject(outputSchema) && outputSchema.type !== 'object')
      listing.faults.push([name, 'has an outputSchema that is no object, which is ignored']);
    listing.tools.push({
      name,
      description: description ?? '',
      inputSchema: { ...(withoutForeignPatterns(inputSchema ?? {}) as JsonObject), type: 'object' },
      isReadOnly: annotations?.readOnlyHint === true,
      isIdempotent: annotations?.idempotentHint === true,
    });
  }
  return listing;
}

/** Python's and Go's patterns would fail a provider's request, or every check of a call. The server checks them itself. */
function withoutForeignPatterns(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutForeignPatterns);
  if (!isObject(value)) return value;
  const { pattern, description } = value;
  const isForeign = typeof pattern === 'string' && !isPortable(pattern);
  const kept = Object.entries(value).filter(([key]) => !(isForeign && key === 'pattern'));
  const told = isForeign && {
    description: `${typeof description === 'string' ? `${description} ` : ''}It must match ${pattern}`,
  };
  return {
    ...Object.fromEntries(kept.map(([key, item]) => [key, withoutForeignPatterns(item)])),
    ...told,
  };
}

function isPortable(pattern: string): boolean {
  try {
    // OpenAI refuses look-around and Unicode classes, which JavaScript takes.
    return !/\(\?<?[=!]|\\p\{/i.test(new RegExp(pattern, 'u').source);
  } catch {
    return false;
  }
}

export function outputOfResult({
  content,
  structuredContent,
}: z.infer<typeof CallResult>): OutputWithImages {
  const images: PartOf<'image'>[] = [];
  const texts = content.map((block) => {
    const { type, text, uri, data, blob, mimeType } = isObject(block.resource)
      ? ({ ...block.resource, type: block.type } as JsonObject)
      : block;
    const media_type = IMAGE_TYPES.find((one) => one === mimeType);
    const base64 = data ?? blob;
    if (typeof text === 'string') return text;
    if (type === 'resource_link') return String(uri);
    if (!media_type || typeof base64 !== 'string') return `[${String(type)} content was left out]`;
    return `[Image ${images.push({ type: 'image', media_type, data: base64 })} follows.]`;
  });
  // A server should repeat its structured result as text, and many do not.
  const isRepeated = texts.some((text) =>
    isSameJson(parseModelJson(text), structuredContent, 'any'),
  );
  const isWrapped =
    isObject(structuredContent) &&
    Object.values(structuredContent).every((value) => value === texts.join('\n'));
  if (structuredContent != null && !isRepeated && !(isWrapped && texts.length > 0))
    texts.push(JSON.stringify(structuredContent));
  return new OutputWithImages(texts.join('\n'), images);
}
