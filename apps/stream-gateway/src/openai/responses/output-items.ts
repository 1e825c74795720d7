import { JsonObject, outputOf, type Message } from '@runnel/contracts';
import { signedAnswerOf, type Run, type ToolCall } from '@runnel/sessions/domain';
import { Bridge } from '../../bridge/bridge';
import { urlCitations } from '../answer-fields';
import { callersCalls, clientCall } from '../client-tools';
import { itemId } from './item-ids';

export type OutputItem = JsonObject & { id: string; type: string };
export type MessageItem = OutputItem & { content: JsonObject[] };
type Answer = Pick<Message, 'id' | 'content' | 'partial' | 'issuer' | 'sequence'>;

export const REASONING_SEAL = 'reasoning';

/** Version 0.1.0's responses keep their ids, and so do the messages that came as input. */
function locates(run: Run | undefined, { sequence }: Pick<Answer, 'sequence'>): run is Run {
  return run?.client !== undefined && sequence > run.requestedAt;
}

export function messageIdOf(run: Run | undefined, answer: Pick<Answer, 'id' | 'sequence'>): string {
  return locates(run, answer) ? itemId('msg', run, answer.id) : answer.id;
}

export const textPart = (text: string, annotations: JsonObject[] = []): JsonObject => ({
  type: 'output_text',
  text,
  annotations,
  logprobs: [],
});

function messageItem(run: Run | undefined, answer: Answer): MessageItem | undefined {
  const { content, partial } = answer;
  const { text, refusal } = outputOf(content);
  const annotations = urlCitations(content).map((citation) => ({
    type: 'url_citation',
    ...citation,
  }));
  const parts = [
    ...(text ? [textPart(text, annotations)] : []),
    ...(refusal ? [{ type: 'refusal', refusal }] : []),
  ];
  if (parts.length === 0) return undefined;
  const phase = content.findLast((part) => part.type === 'text')?.phase;
  return {
    id: messageIdOf(run, answer),
    type: 'message',
    role: 'assistant',
    status: partial ? 'incomplete' : 'completed',
    content: parts,
    ...(phase && { phase }),
  };
}

export const reasoningTextOf = ({ content }: Pick<Answer, 'content'>): string =>
  content.map((part) => (part.type === 'reasoning' ? part.text : '')).join('');

/** One item holds all that a model call has thought. With it, a client that keeps the history itself can give the signatures back. */
function reasoningItem(
  bridge: Bridge,
  run: Run | undefined,
  answer: Answer,
): OutputItem | undefined {
  const isShown = run?.records === true || (locates(run, answer) && run.client?.reasoning === true);
  if (!isShown) return undefined;
  const text = reasoningTextOf(answer);
  const signed = signedAnswerOf(answer);
  if (!text && !signed) return undefined;
  return {
    id: locates(run, answer) ? itemId('rs', run, answer.id) : `rs_${answer.id}`,
    type: 'reasoning',
    summary: text ? [{ type: 'summary_text', text }] : [],
    ...(signed && { encrypted_content: bridge.seal(REASONING_SEAL, signed) }),
  };
}

export function callItem(
  run: Run | undefined,
  answer: Answer,
  call: Pick<ToolCall, 'id' | 'name' | 'input'>,
): OutputItem {
  const { name, namespace, custom, text } = clientCall(run, call);
  const kind = custom ? 'ctc' : 'fc';
  const part = answer.content.findIndex(
    (one) => one.type === 'tool_call' && one.call_id === call.id,
  );
  return {
    id: locates(run, answer) ? itemId(kind, run, answer.id, part) : `${kind}_${call.id}`,
    type: custom ? 'custom_tool_call' : 'function_call',
    status: 'completed',
    call_id: call.id,
    name,
    ...(namespace && { namespace }),
    [custom ? 'input' : 'arguments']: text,
  };
}

/** An answer's reasoning and message, in the order in which a stream begins them. */
export function spokenItems(bridge: Bridge, run: Run | undefined, answer: Answer): OutputItem[] {
  const items = [reasoningItem(bridge, run, answer), messageItem(run, answer)];
  const first = answer.content.find(
    (part) => (part.type === 'text' || part.type === 'reasoning') && part.text,
  );
  return (first?.type === 'text' ? items.reverse() : items).filter((item) => item !== undefined);
}

export function answerItems(bridge: Bridge, run: Run, answer: Message): OutputItem[] {
  return [
    ...spokenItems(bridge, run, answer),
    ...callersCalls(run, answer).map((call) => callItem(run, answer, call)),
  ];
}
