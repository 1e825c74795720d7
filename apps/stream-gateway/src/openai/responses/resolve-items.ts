import type { Message, SignedAnswer } from '@runnel/contracts';
import { weightOf } from '@runnel/json';
import { pauseIfLarge, pauser } from '@runnel/pacing';
import { signedAnswerOf, type Run } from '@runnel/sessions/domain';
import { Bridge } from '../../bridge/bridge';
import { answersOf } from '../../bridge/chat-history';
import { ParameterError } from '../openai-errors';
import { findResponse } from './find-response';
import { Item, type Resolved } from './input-items';
import { originOf, stepOf } from './item-ids';
import { answerItems, REASONING_SEAL } from './output-items';

export const COMPACTION_SEAL = 'compaction';

/** Each response may be in a session of its own, and each of those is read whole. */
const MAX_RESPONSES = 2000;
const MAX_SESSIONS_WORTH = 8;
/** How many of the latest answers are looked up, for the reasoning that their client was not shown. */
const MAX_UNSIGNED = 50;

/** Reads the answers that a request's items refer to, within bounds. */
class EarlierAnswers {
  private readonly runs = new Map<string, Run | undefined>();
  private readonly sessions = new Set<string>();
  private bytes = 0;
  private weight = 0;

  constructor(private readonly bridge: Bridge) {}

  async find(id: string | null | undefined): Promise<{ run: Run; answer: Message } | undefined> {
    const origin = originOf(id);
    if (!origin) return undefined;
    const { limits } = this.bridge.config;
    if (!this.runs.has(origin.runId)) {
      const found = await findResponse(this.bridge, origin.runId);
      this.runs.set(origin.runId, found?.run);
      if (found && !this.sessions.has(found.session.id)) this.bytes += found.bytes;
      if (found) this.sessions.add(found.session.id);
    }
    const run = this.runs.get(origin.runId);
    const answer = run && answersOf(run).find((one) => stepOf(one.id) === origin.step);
    const weight = weightOf(answer?.content);
    await pauseIfLarge(weight);
    this.weight += weight;
    if (
      this.runs.size > MAX_RESPONSES ||
      this.bytes > MAX_SESSIONS_WORTH * limits.session_bytes ||
      this.weight > 2 * limits.body_bytes
    )
      throw new ParameterError(
        'input',
        'input refers to too much of earlier responses. Use previous_response_id or a conversation, or send the items themselves.',
        'payload_too_large',
      );
    return run && answer && { run, answer };
  }
}

const signedItem = (answer: SignedAnswer | undefined): Resolved[] =>
  answer ? [{ type: 'signed', answer }] : [];

/** Puts what references, reasoning and compactions stand for in their places. */
export async function resolveItems(
  bridge: Bridge,
  items: Item[],
): Promise<{ items: Resolved[]; ignored: string[] }> {
  const earlier = new EarlierAnswers(bridge);
  const resolved: Resolved[] = [];
  const ignored = new Set<string>();
  const pause = pauser();
  // A provider wants its reasoning back within a tool loop, also from a client that never asked to see it.
  const loopStart = items.findLastIndex((item) => 'role' in item && item.role === 'user');
  const looked = new Set<string>();
  let isSigned = false;
  for (const [at, item] of items.entries()) {
    const isReasoning =
      item.type === 'reasoning' || (item.type === 'item_reference' && item.id.startsWith('rs_'));
    const id = 'id' in item ? item.id : undefined;
    isSigned ||= at > loopStart && isReasoning;
    const origin =
      at > loopStart && !isSigned && looked.size < MAX_UNSIGNED ? originOf(id) : undefined;
    if (origin && !looked.has(`${origin.runId}/${origin.step}`)) {
      looked.add(`${origin.runId}/${origin.step}`);
      const found = await earlier.find(id);
      if (found && found.run.client?.reasoning !== true)
        resolved.push(...signedItem(signedAnswerOf(found.answer)));
    }

    if (item.type === 'reasoning' && item.encrypted_content) {
      await pause(1024 + item.encrypted_content.length);
      const answer = bridge.unseal(REASONING_SEAL, item.encrypted_content) as
        SignedAnswer | undefined;
      if (!answer) ignored.add('reasoning that was made elsewhere');
      resolved.push(...signedItem(answer));
    } else if (item.type === 'reasoning' || item.type === 'item_reference') {
      const found = await earlier.find(id);
      const named =
        found && answerItems(bridge, found.run, found.answer).find((one) => one.id === id);
      if (!named && item.type === 'item_reference')
        throw new ParameterError(
          `input.${at}.id`,
          `There is no item ${JSON.stringify(item.id.slice(0, 256))}. An item can be referred to only while its response is stored.`,
          'not_found',
        );
      if (named)
        resolved.push(
          ...(isReasoning
            ? signedItem(signedAnswerOf(found.answer))
            : [Item.parse(named) as Resolved]),
        );
    } else if (item.type === 'compaction') {
      await pause(1024 + item.encrypted_content.length);
      resolved.push(summaryItem(bridge.unseal(COMPACTION_SEAL, item.encrypted_content), at));
    } else if (item.type === 'web_search_call') ignored.add('web_search_call items');
    else resolved.push(item);
  }
  return { items: resolved, ignored: [...ignored] };
}

function summaryItem(summary: unknown, at: number): Resolved {
  if (typeof summary === 'string')
    return {
      role: 'user',
      content: `A summary of the conversation so far:\n<summary>\n${summary}\n</summary>`,
    };
  throw new ParameterError(
    `input.${at}.encrypted_content`,
    'This compaction was made elsewhere, so the history that it stands for cannot be read.',
  );
}
