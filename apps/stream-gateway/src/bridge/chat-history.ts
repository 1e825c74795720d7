import { urlOf, type Attachment, type Message } from '@runnel/contracts';
import type { Run, Session } from '@runnel/sessions/domain';

/** The label under which a run keeps the id of the AI SDK's message. Version 0.1.0 kept nothing else. */
export const MESSAGE_LABEL = 'ai_sdk.message';

/** What a page knows one message of a run's input by. */
export interface PageId {
  id: string;
  metadata?: unknown;
}

/** The runs that are a chat's turns, and those that will be. */
export function turnsOf({ turns, queue }: Session): Run[] {
  return [...turns, ...queue].filter(({ replaced }) => !replaced);
}

/** A run's input under the page's own ids. Input that it took later comes last. */
export function inputsOf({
  record,
  client,
  messages,
  inbox,
  requestedAt,
}: Run): (PageId & { message: Message })[] {
  const ids = client?.messages as PageId[] | undefined;
  const given = messages.filter(({ sequence }) => sequence === requestedAt);
  const later = [...messages.slice(given.length), ...inbox].filter(({ role }) => role === 'user');
  return [...given, ...later].map((message, at) => ({
    message,
    id: (at === given.length - 1 ? record.labels[MESSAGE_LABEL] : undefined) ?? message.id,
    ...ids?.[at],
  }));
}

export function answersOf({ messages, requestedAt }: Run): Message[] {
  return messages.filter(({ role, sequence }) => role === 'assistant' && sequence > requestedAt);
}

/** The address of an attachment in a transcript. A small one stands as its bytes, which never expire. */
export function shownUrl(part: Attachment): string {
  return urlOf(part.data ? { ...part, url: undefined } : part);
}
