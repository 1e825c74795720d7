import { isAttachment, type InputMessage, type InputPart } from '@runnel/contracts';
import { pauseIfLarge } from '@runnel/pacing';
import { findMessage, type Session } from '@runnel/sessions/domain';
import { Bridge } from './bridge';

const ATTACHMENT_URL =
  /^https?:\/\/[^?]{1,1024}\/v1\/attachments\/([\w-]+)\/([\w-]+)\/(\d+)\?token=/;
const OWN_FILE_ID = /^file-in\.([\w-]+)\.([\w-]+)\.(\d+)$/;
const MAX_OWN_URLS = 1000;
const GONE: InputPart = { type: 'text', text: '(An attachment that is no longer available.)' };

export interface Attached {
  /** A URL, or a data URL. */
  url?: string;
  file_id?: string;
  mediaType?: string;
  filename?: string;
}

/** Names a file in a message, for clients that take no address without TLS. */
export function ownFileId(sessionId: string, messageId: string, part: number): string {
  return `file-in.${Buffer.from(sessionId).toString('base64url')}.${messageId}.${part}`;
}

/** A file that names no type is taken for a PDF, unless its name says otherwise. */
export function attachmentPart({ url, file_id, mediaType, filename }: Attached): InputPart {
  const stored = OWN_FILE_ID.exec(file_id ?? '')
    ?.slice(1)
    .join('/');
  if (stored) return { type: 'file', url: `http://runnel/v1/attachments/${stored}?token=` };
  if (file_id) return { type: 'file', file_id, filename };
  const type =
    mediaType ??
    /^data:([^;,]{1,100})/.exec(url ?? '')?.[1] ??
    (!filename || /\.pdf$/i.test(filename) ? 'application/pdf' : 'text/plain');
  if (type.startsWith('image')) return { type: 'image', url };
  if (url === undefined || /^(data|https?):/.test(url))
    return { type: 'file', url, media_type: type, filename };
  return { type: 'file', data: url, media_type: type, filename };
}

/** Clients send back the addresses that a transcript gave them. No provider can open those, so they become bytes again. */
export async function withOwnAttachments(
  bridge: Bridge,
  input: InputMessage[],
): Promise<InputMessage[]> {
  const sessions = new Map<string, Session | undefined>();
  let room = bridge.config.limits.file_bytes;
  let count = 0;
  const resolve = async (part: InputPart): Promise<InputPart> => {
    const url = part.type === 'image' || part.type === 'file' ? part.url : undefined;
    const [, owner, messageId = '', at] = ATTACHMENT_URL.exec(url ?? '') ?? [];
    if (!owner) return part;
    if (room <= 0 || ++count > MAX_OWN_URLS) return GONE;
    if (!sessions.has(owner))
      sessions.set(owner, await bridge.findSession(Buffer.from(owner, 'base64url').toString()));
    const session = sessions.get(owner);
    const stored = session && findMessage(session, messageId)?.message.content[Number(at)];
    if (!stored || !isAttachment(stored)) return GONE;
    const bytes = await bridge.bytesOf(stored);
    room -= bytes.length;
    await pauseIfLarge(bytes.length);
    const data = bytes.toString('base64');
    return stored.type === 'image'
      ? { type: 'image', data, media_type: stored.media_type, detail: stored.detail }
      : { type: 'file', data, media_type: stored.media_type, filename: stored.filename };
  };
  const resolved: InputMessage[] = [];
  // Newest first, since those are the ones that must fit.
  for (const message of input.toReversed()) {
    const content: InputPart[] = [];
    if (typeof message.content !== 'string')
      for (const part of message.content) content.push(await resolve(part));
    resolved.push(typeof message.content === 'string' ? message : { ...message, content });
  }
  return resolved.reverse();
}

/** A tool's result is text. Its images and files follow it. */
export function resultParts(call_id: string, output: InputPart[]): InputPart[] {
  const text = output.map((part) => (part.type === 'text' ? part.text : '')).join('');
  return [{ type: 'tool_result', call_id, text }, ...output.filter(({ type }) => type !== 'text')];
}
