import {
  IMAGE_DATA_URL,
  type Input,
  type InputPart,
  type Part,
  type PartOf,
  type Utterance,
} from '@runnel/contracts';
import { MAX_INLINE_BYTES } from '@runnel/event-log';
import { JsonMeter, parseArguments, type JsonBounds } from '@runnel/json';
import { pauser } from '@runnel/pacing';

/** A caller's input as the log holds it: always parts, with large images by reference. */
export interface ParsedInput {
  messages: Utterance[];
  /** These parts get their `ref` once their bytes are stored. */
  images: { part: PartOf<'image'>; base64: string }[];
}

/** What a part costs to handle, beside its text, in bytes of plain text. */
const BYTES_PER_PART = 512;

export async function parseInput(input: Input, bounds: JsonBounds): Promise<ParsedInput> {
  const given = typeof input === 'string' ? [{ role: 'user', content: input } as const] : input;
  const parsed: ParsedInput = { messages: [], images: [] };
  const pause = pauser();
  const meter = new JsonMeter(bounds);
  for (const { role, content } of given) {
    const parts: Part[] = [];
    for (const part of typeof content === 'string'
      ? [{ type: 'text', text: content } as const]
      : content) {
      if (part.type === 'tool_call') {
        // Arguments are JSON inside a string, and all of them together count as one request's worth.
        meter.read(part.text);
        await pause(BYTES_PER_PART + part.text.length);
      }
      parts.push(part.type === 'image' ? storedImage(part, parsed.images) : storedPart(part));
    }
    parsed.messages.push({ role, content: parts });
  }
  return parsed;
}

function storedPart(part: Exclude<InputPart, { type: 'image' }>): Part {
  if (part.type === 'tool_call') return { ...part, input: parseArguments(part.text) };
  return part.type === 'tool_result'
    ? { name: '', ...part, is_error: part.is_error ?? false }
    : part;
}

function storedImage(image: PartOf<'image'>, large: ParsedInput['images']): Part {
  const [prefix, typeInUrl] = IMAGE_DATA_URL.exec(image.url ?? '') ?? [];
  const base64 = prefix ? image.url?.slice(prefix.length) : image.data;
  const media_type = (typeInUrl as typeof image.media_type) ?? image.media_type;
  if (!base64 || !media_type) return image;
  const part = {
    type: 'image',
    media_type,
    ...(image.detail && { detail: image.detail }),
  } as const;
  if (base64.length <= MAX_INLINE_BYTES) return { ...part, data: base64 };
  large.push({ part, base64 });
  return part;
}
