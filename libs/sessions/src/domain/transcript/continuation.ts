import {
  tokensIn,
  tokensInPrompt,
  tokensInText,
  type ContinuationWindow,
  type Message,
} from '@runnel/contracts';
import type { Run } from '../runs/run';
import { optionsNow, systemPromptOf } from '../runtime/runtime';
import type { Session } from '../sessions/session';

const tokensOf = (messages: readonly Message[]): number =>
  messages.reduce((sum, message) => sum + tokensIn(message.content), 0);

/** Some four million tokens, which is more than any model takes. Building a longer request would stall the process. */
const MAX_HISTORY_LENGTH = 16 * 1024 * 1024;

function lengthOf(messages: readonly Message[]): number {
  let length = 0;
  for (const { content } of messages)
    for (const part of content) length += part.type === 'image' ? 0 : part.text.length;
  return length;
}

/** The messages for a run's next model call: as many earlier turns as fit, then its own. */
export function conversationFor(session: Session, run: Run): Message[] {
  const { continuation = true } = run.options;
  const system = (run.options.system ?? '') + (run.userSystem ?? '');
  if (continuation === false) return [...run.messages];
  const window: ContinuationWindow = typeof continuation === 'object' ? continuation : {};
  const { max_messages = Infinity, max_tokens_approx, limit = Infinity, after = 0 } = window;
  const since = window.since === undefined ? -Infinity : Date.parse(window.since);

  const kept = [run.messages];
  let messages = run.messages.length;
  let length = lengthOf(run.messages);
  let tokens = max_tokens_approx ? tokensInText(system) + tokensOf(run.messages) : 0;
  for (const turn of earlierTurns(session, run)) {
    const [first] = turn;
    if (!first || first.sequence <= after || Date.parse(first.created_at) < since) continue;
    messages += turn.length;
    length += lengthOf(turn);
    if (length > MAX_HISTORY_LENGTH) break;
    if (max_tokens_approx) tokens += tokensOf(turn);
    if (kept.length > limit || messages > max_messages || tokens > (max_tokens_approx ?? 0)) break;
    kept.push(turn);
  }
  return kept.reverse().flat();
}

/** What a provider has rejected would be rejected again, with every later turn of the session. */
export function isReplayable({ record, replaced }: Run): boolean {
  return !replaced && record.error?.code !== 'provider_rejected_request';
}

/** Newest first. A turn that overlapped with the run is left out, so every attempt sees the same. */
function* earlierTurns(session: Session, { turn }: Run): Generator<Message[]> {
  for (let index = (turn?.index ?? 0) - 1; index >= 0; index--) {
    const earlier = session.turns[index];
    if (turn && earlier?.endedAt && earlier.endedAt <= turn.sequence && isReplayable(earlier))
      yield earlier.messages;
  }
  // A child has no turn: it sees only what its parent gave it.
  if (turn) yield* session.inherited.toReversed();
}

export function estimateInputTokens(session: Session, run: Run): number {
  const { tools, response_schema, response_format, provider_options } = optionsNow(
    session.runtime,
    run,
  );
  const fields = [tools, response_schema, response_format, provider_options];
  return tokensInPrompt(
    systemPromptOf(session.runtime, run),
    fields,
    conversationFor(session, run),
  );
}
