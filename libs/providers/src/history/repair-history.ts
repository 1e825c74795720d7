import { hash } from 'node:crypto';
import type { Part, PartOf, ProviderConfig } from '@runnel/contracts';
import type { HistoryMessage } from '../provider';

export interface ToolResult {
  type: 'tool_result';
  call_id: string;
  text: string;
  is_error: boolean;
}

export type Turn =
  | { role: 'user'; content: (ToolResult | PartOf<'text' | 'image'>)[] }
  | { role: 'assistant'; content: PartOf<'text' | 'reasoning' | 'tool_call'>[] };

const UNANSWERED = 'This call was not run.';
const OPENING = '(The conversation begins with your message.)';

/** Names who can open a message's signed reasoning: one model, at one address, for one key. */
export function issuerOf({ type, base_url, api_key }: ProviderConfig, model: string): string {
  return hash('sha256', JSON.stringify([type, base_url, api_key, model]), 'base64url').slice(0, 12);
}

/** Nine letters and digits: the one form of id that every provider takes. */
function portableId(callId: string, position: number): string {
  return hash('sha256', `${position}/${callId}`, 'hex').slice(0, 9);
}

/**
 * Makes history acceptable to any provider: it starts with the user, roles alternate, no turn is
 * empty, every tool call is answered next, and reasoning goes only to its issuer.
 */
export function repairHistory(messages: readonly HistoryMessage[], issuer: string): Turn[] {
  const turns: Turn[] = [];
  let calls = 0;
  const add = (turn: Turn): void => {
    const last = turns.at(-1);
    if (turn.content.length === 0) return;
    if (last?.role === turn.role) (last.content as Turn['content'][number][]).push(...turn.content);
    else turns.push(turn);
  };

  for (const message of messages) {
    if (message.role === 'user') {
      add({ role: 'user', content: message.content.flatMap(userPart) });
      continue;
    }
    const content = message.content
      .flatMap((part) => assistantPart(part, message.issuer === issuer))
      .map((part) =>
        part.type === 'tool_call' ? { ...part, call_id: portableId(part.call_id, calls++) } : part,
      );
    // Reasoning that led to nothing is refused by some, and of use to none.
    while (content.at(-1)?.type === 'reasoning') content.pop();
    if (content.length > 0 && turns.length === 0) {
      add({ role: 'user', content: [{ type: 'text', text: OPENING }] });
    }
    add({ role: 'assistant', content });
    const results = content
      .filter((part) => part.type === 'tool_call')
      .map(({ call_id }): ToolResult => ({
        type: 'tool_result',
        call_id,
        text: UNANSWERED,
        is_error: true,
      }));
    add({ role: 'user', content: results });
  }
  return turns;
}

function userPart(part: Part): PartOf<'text' | 'image'>[] {
  return part.type === 'image' || (part.type === 'text' && /\S/.test(part.text)) ? [part] : [];
}

function assistantPart(
  part: Part,
  sameIssuer: boolean,
): PartOf<'text' | 'reasoning' | 'tool_call'>[] {
  switch (part.type) {
    case 'text':
      return /\S/.test(part.text) ? [part] : [];
    case 'refusal':
      return /\S/.test(part.text) ? [{ type: 'text', text: part.text }] : [];
    case 'reasoning':
      return sameIssuer ? [part] : [];
    case 'tool_call':
      return part.name ? [part] : [];
    case 'image':
      return [];
  }
}

export function imageUrl({ url, data = '', media_type = 'image/png' }: PartOf<'image'>): string {
  return url ?? `data:${media_type};base64,${data}`;
}
