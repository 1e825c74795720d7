import { hash } from 'node:crypto';
import {
  isAttachment,
  type Attachment,
  type Part,
  type PartOf,
  type ProviderConfig,
} from '@runnel/contracts';
import type { Answer } from '../answer';
import type { HistoryMessage, ModelRequest } from '../provider';
import { Issuer } from './issuer';

type ToolResult = PartOf<'tool_result'>;

type UserPart = (PartOf<'text'> & { isVolatile?: boolean }) | Attachment;

export type Turn =
  | { role: 'user'; content: (ToolResult | UserPart)[] }
  | { role: 'assistant'; content: PartOf<'text' | 'reasoning' | 'tool_call'>[] };

const UNANSWERED = 'This call was not run.';
const NO_OUTPUT = '(No output.)';
const GO_ON = '(Go on.)';
const OPENING = '(The conversation begins with your message.)';

/** Nine letters and digits: the one form of id that every provider takes. */
function portableId(callId: string, position: number): string {
  return hash('sha256', `${position}/${callId}`, 'hex').slice(0, 9);
}

/**
 * Makes history acceptable to any provider: it starts with the user, roles alternate, no turn is
 * empty, every tool call is answered next, and reasoning goes only to its issuer.
 */
export function repairHistory(
  config: ProviderConfig,
  request: ModelRequest,
  answer: Answer,
): Turn[] {
  const { messages, continues } = request;
  const issuer = new Issuer(config, request);
  const turns: Turn[] = [];
  let calls = 0;
  let isPaused = false;
  const add = (turn: Turn): void => {
    const last = turns.at(-1);
    if (turn.content.length === 0) return;
    issuer.add(turn.role, turn.content);
    if (last?.role === turn.role) (last.content as Turn['content'][number][]).push(...turn.content);
    else turns.push(turn);
  };

  for (const [at, message] of messages.entries()) {
    // A tool's images follow the results, as the user's, which is the one place that every provider has for them.
    if (message.role !== 'assistant') {
      const content = message.content.filter(isUserPart);
      add({
        role: 'user',
        content: message.isVolatile
          ? content.map((part) => ({ ...part, isVolatile: true }))
          : content,
      });
      continue;
    }
    if (turns.length === 0 && message.content.some((part) => assistantPart(part, false).length > 0))
      add({ role: 'user', content: [{ type: 'text', text: OPENING }] });
    const isOwn = Boolean(message.issuer) && message.issuer === issuer.name;
    const goesOn =
      isOwn &&
      (messages[at + 1]?.role === 'assistant' ||
        (continues === true && at === messages.length - 1));
    let given: ToolResult[] | undefined;
    const results: ToolResult[] = [];
    const content = message.content
      .flatMap((part) => assistantPart(part, isOwn))
      .map((part) => {
        if (part.type !== 'tool_call') return part;
        // A model can make up a name that its own provider then refuses.
        const portable = {
          call_id: portableId(part.call_id, calls++),
          name: part.name.replace(/[^\w-]/g, '_').slice(0, 64),
        };
        given ??= resultsAfter(messages, at);
        const { text, is_error } = given.find(({ call_id }) => call_id === part.call_id) ?? {
          text: UNANSWERED,
          is_error: true,
        };
        results.push({
          type: 'tool_result',
          ...portable,
          text: /\S/.test(text) ? text : NO_OUTPUT,
          is_error,
        });
        return { ...part, ...portable };
      });
    // Reasoning that led to nothing is refused by some, and of use to none.
    while (content.at(-1)?.type === 'reasoning' && !(goesOn && content.at(-1)?.opaque?.block))
      content.pop();
    isPaused = goesOn;
    add({ role: 'assistant', content });
    add({ role: 'user', content: results });
  }
  if (turns.at(-1)?.role === 'assistant' && !isPaused)
    add({ role: 'user', content: [{ type: 'text', text: GO_ON }] });
  answer.issuer = issuer.name;
  return turns;
}

/** The caller's own results may come as the next run's input, after those of Runnel's tools. */
function resultsAfter(messages: readonly HistoryMessage[], at: number): ToolResult[] {
  let end = at + 1;
  while (end < messages.length && messages[end]?.role !== 'assistant') end++;
  return messages
    .slice(at + 1, end)
    .flatMap(({ content }) => content.filter((part) => part.type === 'tool_result'));
}

function isUserPart(part: Part): part is PartOf<'text'> | Attachment {
  return isAttachment(part) || (part.type === 'text' && /\S/.test(part.text));
}

function assistantPart(
  part: Part,
  sameIssuer: boolean,
): PartOf<'text' | 'reasoning' | 'tool_call'>[] {
  switch (part.type) {
    case 'text':
      return /\S/.test(part.text) ? [sameIssuer ? part : { ...part, opaque: undefined }] : [];
    case 'refusal':
      return /\S/.test(part.text) ? [{ type: 'text', text: part.text }] : [];
    case 'reasoning':
      return sameIssuer ? [part] : [];
    case 'tool_call':
      return part.name ? [sameIssuer ? part : { ...part, opaque: undefined }] : [];
    case 'image':
    case 'file':
    case 'tool_result':
      return [];
  }
}

/** For a protocol that has no flag for a failed call. */
export function resultText({ text, is_error }: ToolResult): string {
  return is_error ? `Error: ${text}` : text;
}
