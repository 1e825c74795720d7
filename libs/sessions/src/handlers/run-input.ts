import {
  BYTES_PER_TOKEN,
  FILE_DATA_URL,
  IMAGE_DATA_URL,
  IMAGE_TYPES,
  RunnelError,
  type Attachment,
  type Config,
  type FileView,
  type Input,
  type InputPart,
  type Part,
  type PartOf,
  type Utterance,
} from '@runnel/contracts';
import { MAX_INLINE_BYTES } from '@runnel/event-log';
import { decodeText } from '@runnel/host';
import { JsonMeter, parseArguments } from '@runnel/json';
import { pauser } from '@runnel/pacing';

/** A caller's input as the log holds it: always parts, with large attachments by reference. */
export interface ParsedInput {
  messages: Utterance[];
  /** These parts get their `ref` once their bytes are stored. */
  large: { part: Attachment; bytes: () => Buffer }[];
}

/** Gives an upload that the caller may read. */
export type UploadReader = (
  id: string,
  maxBytes: number,
) => Promise<{ view: FileView; bytes: Buffer }>;

/** What a part costs to handle, beside its text, in bytes of plain text. */
const BYTES_PER_PART = 512;
/** A page goes to the model as its text and as an image. */
const TOKENS_PER_PAGE = 2000;
const BYTES_PER_PAGE = 100_000;

export async function parseInput(
  input: Input,
  limits: Config['limits'],
  readUpload: UploadReader,
): Promise<ParsedInput> {
  const given = typeof input === 'string' ? [{ role: 'user', content: input } as const] : input;
  const parsed: ParsedInput = { messages: [], large: [] };
  const pause = pauser();
  const meter = new JsonMeter(limits);
  let room = limits.file_bytes;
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
      if (part.type !== 'file') {
        parts.push(part.type === 'image' ? storedImage(part, parsed.large) : storedPart(part));
        continue;
      }
      const upload = part.file_id === undefined ? undefined : await readUpload(part.file_id, room);
      room -= upload?.bytes.length ?? 0;
      await pause(BYTES_PER_PART + (upload?.bytes ?? part.data ?? part.url ?? '').length);
      parts.push(storedFile(part, upload, parsed.large));
    }
    parsed.messages.push({ role, content: parts });
  }
  return parsed;
}

function storedPart(part: Exclude<InputPart, { type: 'image' | 'file' }>): Part {
  if (part.type === 'tool_call') return { ...part, input: parseArguments(part.text) };
  return part.type === 'tool_result'
    ? { name: '', ...part, is_error: part.is_error ?? false }
    : part;
}

function storedImage(image: PartOf<'image'>, large: ParsedInput['large']): Part {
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
  large.push({ part, bytes: () => Buffer.from(base64, 'base64') });
  return part;
}

/** A session keeps its own copy of an upload, so that removing the upload cannot damage its history. */
function storedFile(
  file: Extract<InputPart, { type: 'file' }>,
  upload: Awaited<ReturnType<UploadReader>> | undefined,
  large: ParsedInput['large'],
): Part {
  const [prefix, typeInUrl] = FILE_DATA_URL.exec(file.url ?? '') ?? [];
  const base64 = prefix ? file.url?.slice(prefix.length) : file.data;
  const media_type = upload?.view.media_type ?? file.media_type ?? typeInUrl ?? '';
  const filename = file.filename ?? upload?.view.filename;
  const named = {
    type: 'file',
    media_type,
    ...(filename && { filename }),
    ...(upload && { file_id: upload.view.id }),
  } as const;
  const given = upload?.bytes ?? (base64 === undefined ? undefined : Buffer.from(base64, 'base64'));
  if (!given) return { ...named, url: file.url, tokens: TOKENS_PER_PAGE };

  const imageType = IMAGE_TYPES.find((type) => type === media_type);
  const isPdf = media_type === 'application/pdf';
  const bytes = imageType || isPdf ? given : asUtf8(given, filename);
  const tokens = isPdf
    ? pagesOf(bytes) * TOKENS_PER_PAGE
    : Math.ceil(bytes.length / BYTES_PER_TOKEN);
  const part: Attachment = imageType
    ? { type: 'image', media_type: imageType }
    : { ...named, tokens };
  if (bytes.length <= (MAX_INLINE_BYTES * 3) / 4)
    return { ...part, data: bytes.toString('base64') };
  large.push({ part, bytes: () => bytes });
  return part;
}

function asUtf8(bytes: Buffer, filename = 'file'): Buffer {
  const text = decodeText(bytes);
  if (text !== undefined && !text.includes('\0')) return Buffer.from(text);
  throw new RunnelError(
    'invalid_request',
    `The text ${JSON.stringify(filename)} is neither UTF-8 nor UTF-16. Save it as UTF-8.`,
  );
}

/** A PDF that packs its list of pages is judged by its size. */
function pagesOf(pdf: Buffer): number {
  const listed = pdf.toString('latin1').match(/\/Type ?\/Page\b/g)?.length;
  return listed ?? Math.ceil(pdf.length / BYTES_PER_PAGE);
}
