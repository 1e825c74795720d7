import { IMAGE_DATA_URL } from '@runnel/contracts';
import type { Input, InputPart, Message, Part, PartOf, Ref, Utterance } from '@runnel/contracts';
import { parseArguments } from '@runnel/domain';
import { MAX_INLINE_BYTES, type Artifact, type Artifacts } from '@runnel/event-log';

type Keep = (artifact: Artifact) => Promise<string>;

/** A caller's input as the log holds it: always parts, with large images by reference. */
export async function storedInput(input: Input, keep?: Keep): Promise<Utterance[]> {
  const messages = typeof input === 'string' ? [{ role: 'user', content: input } as const] : input;
  const stored: Utterance[] = [];
  for (const { role, content } of messages) {
    const given: InputPart[] =
      typeof content === 'string' ? [{ type: 'text', text: content }] : content;
    const parts: Part[] = [];
    for (const part of given)
      parts.push(part.type === 'image' ? await storedImage(part, keep) : storedPart(part));
    stored.push({ role, content: parts });
  }
  return stored;
}

function storedPart(part: Exclude<InputPart, { type: 'image' }>): Part {
  if (part.type === 'tool_call') return { ...part, input: parseArguments(part.text) };
  return part.type === 'tool_result'
    ? { name: '', ...part, is_error: part.is_error ?? false }
    : part;
}

async function storedImage(image: PartOf<'image'>, keep?: Keep): Promise<Part> {
  const [prefix, typeInUrl] = IMAGE_DATA_URL.exec(image.url ?? '') ?? [];
  const data = prefix ? image.url?.slice(prefix.length) : image.data;
  const media_type = (typeInUrl as typeof image.media_type) ?? image.media_type;
  if (!data || !media_type) return image;
  const kept = {
    type: 'image',
    media_type,
    ...(image.detail && { detail: image.detail }),
  } as const;
  if (data.length <= MAX_INLINE_BYTES) return { ...kept, data };
  const ref = await keep?.({ mediaType: media_type, bytes: Buffer.from(data, 'base64') });
  return { ...kept, ref };
}

/** A fork owns its images, so that it outlives the session that it came from. */
export async function copyImages(
  turns: Message[][],
  owner: Ref,
  artifacts: Artifacts,
): Promise<Message[][]> {
  const copies = structuredClone(turns);
  for (const part of copies.flat().flatMap((message) => message.content)) {
    if (part.type !== 'image' || !part.ref) continue;
    part.ref = await artifacts.put(owner, await artifacts.get(owner.tenant, part.ref));
  }
  return copies;
}
