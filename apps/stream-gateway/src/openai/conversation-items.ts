import { isEndUser, type Caller } from '@runnel/access';
import { isInstruction, urlOf, type JsonObject, type Message, type Part } from '@runnel/contracts';
import { transcriptOf, type Session } from '@runnel/sessions/domain';
import { callItem, messageItem } from './response-object';
import { firstItemsOf } from './run-prompt';

export type Listed = JsonObject & { id?: unknown };

function userContent(part: Part): JsonObject[] {
  if (part.type === 'text') return [{ type: 'input_text', text: part.text }];
  if (part.type === 'file')
    return [{ type: 'input_file', filename: part.filename, file_url: part.url }];
  if (part.type !== 'image') return [];
  return [
    {
      type: 'input_image',
      detail: part.detail ?? 'auto',
      image_url: urlOf(part.data ? { ...part, url: undefined } : part),
    },
  ];
}

function toolItem(part: Part): Listed[] {
  if (part.type === 'tool_call') return [callItem({ ...part, id: part.call_id })];
  if (part.type !== 'tool_result') return [];
  return [
    {
      id: `fco_${part.call_id}`,
      type: 'function_call_output',
      status: 'completed',
      call_id: part.call_id,
      output: part.text,
    },
  ];
}

function itemsIn(message: Message): Listed[] {
  const tools = message.content.flatMap(toolItem);
  const content = message.content.flatMap(userContent);
  if (message.role === 'assistant') return [messageItem(message) ?? [], tools].flat();
  return content.length === 0
    ? tools
    : [...tools, { id: message.id, type: 'message', role: 'user', status: 'completed', content }];
}

/** Oldest first. */
export function conversationItems(
  session: Session,
  reader: Caller,
  withUrls: (message: Message) => Message,
): Listed[] {
  const waiting = (session.runs.size === 0 ? firstItemsOf(session) : [])
    .map((item, at) => ({ id: `item_${at}`, type: 'message', status: 'completed', ...item }))
    .filter((item) => !(isEndUser(reader) && isInstruction(item)));
  return [...waiting, ...transcriptOf(session).map(withUrls).flatMap(itemsIn)];
}
