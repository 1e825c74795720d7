import {
  textOf,
  type Message,
  type Part,
  type SignedAnswer,
  type Utterance,
} from '@runnel/contracts';

/** Gives nothing for an answer that has no signed part. */
export function signedAnswerOf({
  issuer,
  content,
}: Pick<Message, 'issuer' | 'content'>): SignedAnswer | undefined {
  if (!issuer || !content.some((part) => 'opaque' in part && part.opaque)) return undefined;
  const parts = content.flatMap((part): SignedAnswer['parts'] => {
    if (part.type === 'text')
      return [{ type: 'text', length: part.text.length, opaque: part.opaque }];
    if (part.type === 'tool_call')
      return [{ type: 'tool_call', call_id: part.call_id, opaque: part.opaque }];
    return part.type === 'reasoning' ? [part] : [];
  });
  return { issuer, parts };
}

/** An answer as its model wrote it. One that the client has changed stays as it came, since its signatures no longer hold. */
export function withSigned(answer: Utterance, { issuer, parts }: SignedAnswer): Utterance {
  const text = textOf(answer.content);
  const phase = answer.content.findLast((part) => part.type === 'text')?.phase;
  const calls = new Map(
    answer.content.flatMap((part) => (part.type === 'tool_call' ? [[part.call_id, part]] : [])),
  );
  let end = 0;
  const content = parts.flatMap((part): Part[] => {
    if (part.type === 'reasoning') return [part];
    if (part.type === 'text')
      return [
        {
          type: 'text',
          text: text.slice(end, (end += part.length)).toWellFormed(),
          phase,
          opaque: part.opaque,
        },
      ];
    const call = calls.get(part.call_id);
    calls.delete(part.call_id);
    return call ? [{ ...call, opaque: part.opaque }] : [];
  });
  const isSame = answer.role === 'assistant' && end === text.length && calls.size === 0;
  return isSame ? { role: 'assistant', content, issuer } : answer;
}
