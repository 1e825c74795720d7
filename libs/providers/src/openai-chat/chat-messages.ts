import { urlOf } from '@runnel/contracts';
import type OpenAI from 'openai';
import type { Answer } from '../answer';
import { resultText, type Turn } from '../history/repair-history';
import { isDeepSeek, isMistral, needsThoughtSignature } from '../model-traits';
import { fileAsText, filenameOf, isPdf, unreachable } from '../wire/request-parts';

type ChatMessage = OpenAI.ChatCompletionMessageParam;
type UserParts = Extract<Turn, { role: 'user' }>['content'];
type AssistantParts = Extract<Turn, { role: 'assistant' }>['content'];

/** Google's own stand-in, for a call that another model made. */
const NO_SIGNATURE = { google: { thought_signature: 'skip_thought_signature_validator' } };

export function chatMessages(
  model: string,
  system: string | undefined,
  turns: Turn[],
  answer: Answer,
): ChatMessage[] {
  const messages: ChatMessage[] = system ? [{ role: 'system', content: system }] : [];
  const stable = new Set(messages);
  for (const turn of turns) {
    if (turn.role === 'assistant') {
      messages.push(assistantMessage(model, turn.content));
      continue;
    }
    const before = messages.at(-1);
    if (before && turn.content.some((part) => 'isVolatile' in part)) stable.add(before);
    for (const part of turn.content)
      if (part.type === 'tool_result')
        messages.push({ role: 'tool', tool_call_id: part.call_id, content: resultText(part) });
    const said = userMessage(turn.content, answer);
    // Mistral wants an answer between a tool's result and the user's next words.
    if (said && messages.at(-1)?.role === 'tool' && isMistral(model))
      messages.push({ role: 'assistant', content: 'Understood.' });
    if (said) messages.push(said);
  }
  // A gateway's Claude caches only up to a breakpoint, like Anthropic's own.
  if (!model.startsWith('anthropic/')) return messages;
  return messages.map((message, at) =>
    stable.has(message) || at === messages.length - 1 ? withBreakpoint(message) : message,
  );
}

function withBreakpoint(message: ChatMessage): ChatMessage {
  const { content } = message;
  const parts: object[] =
    typeof content === 'string' ? [{ type: 'text', text: content }] : (content ?? []);
  if (parts.length === 0) return message;
  return {
    ...message,
    content: parts.with(-1, { ...parts.at(-1), cache_control: { type: 'ephemeral' } }),
  } as ChatMessage;
}

function userMessage(given: UserParts, { unsupported }: Answer): ChatMessage | undefined {
  const parts = given.flatMap((part): OpenAI.ChatCompletionContentPart[] => {
    if (part.type === 'tool_result') return [];
    if (part.type === 'text') return [{ type: 'text', text: part.text }];
    if (part.type === 'image')
      return [{ type: 'image_url', image_url: { url: urlOf(part), detail: part.detail } }];
    if (part.url) return [{ type: 'text', text: unreachable(part, unsupported) }];
    return [
      isPdf(part)
        ? { type: 'file', file: { filename: filenameOf(part), file_data: urlOf(part) } }
        : { type: 'text', text: fileAsText(part) },
    ];
  });
  if (parts.length === 0) return undefined;
  // Not every compatible server takes a list of parts.
  const texts = parts.flatMap((part) => (part.type === 'text' ? [part.text] : []));
  return { role: 'user', content: texts.length === parts.length ? texts.join('\n\n') : parts };
}

function assistantMessage(model: string, parts: AssistantParts): ChatMessage {
  const text = parts.map((part) => (part.type === 'text' ? part.text : '')).join('');
  const reasoning = parts.filter((part) => part.type === 'reasoning');
  const details = reasoning.flatMap((part) => (part.opaque?.details as object[] | undefined) ?? []);
  const calls = parts
    .filter((part) => part.type === 'tool_call')
    .map(({ call_id: id, name, input, opaque }, at) => {
      const extra_content =
        opaque?.extra_content ??
        (at === 0 && needsThoughtSignature(model) ? NO_SIGNATURE : undefined);
      return {
        id,
        type: 'function' as const,
        function: { name, arguments: JSON.stringify(input ?? {}) },
        ...(extra_content !== undefined && { extra_content }),
      };
    });
  // DeepSeek wants its reasoning back on every turn, and other such servers on those that call tools, even when it was empty.
  const returnsReasoning =
    isDeepSeek(model) || (calls.length > 0 && reasoning.some((part) => part.opaque?.field));
  return {
    role: 'assistant',
    content: text || null,
    ...(calls.length > 0 && { tool_calls: calls }),
    ...(returnsReasoning && { reasoning_content: reasoning.map((part) => part.text).join('') }),
    ...(details.length > 0 && { reasoning_details: details }),
  };
}
