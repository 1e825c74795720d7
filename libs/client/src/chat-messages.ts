/** What the transport reads of the AI SDK's `UIMessage`. */
export interface ChatMessage {
  id: string;
  role: string;
  parts: { type: string; url?: string }[];
}

/** Half of the server's default limit on a body. */
const MAX_INLINE_LENGTH = 8 * 1024 * 1024;

/**
 * The session has the history, so a send needs only the user's messages since the last answer. A redo
 * needs the earlier ones too, if they came into the session together with the one that is redone.
 */
export function messagesToSend<Message extends ChatMessage>(
  messages: Message[],
  isRedo: boolean,
): Message[] {
  const last = messages.at(-1);
  if (last?.role !== 'user') return messages.slice(-1);
  const from = isRedo ? 0 : messages.map(({ role }) => role).lastIndexOf('assistant') + 1;
  const lengthOf = ({ url = '' }: ChatMessage['parts'][number]): number =>
    url.startsWith('data:') ? url.length : 0;
  let room = MAX_INLINE_LENGTH - last.parts.reduce((sum, part) => sum + lengthOf(part), 0);
  const earlier = messages
    .slice(0, -1)
    .filter(({ role }, at) => at >= from || role === 'system')
    .reverse()
    .map((message) => ({
      ...message,
      parts: message.parts.filter((part) => lengthOf(part) === 0 || (room -= lengthOf(part)) >= 0),
    }));
  return [...earlier.reverse(), last];
}
