import { Injectable } from '@nestjs/common';
import type { Call, Reply } from '@runnel/access';
import {
  isAttachment,
  RunnelError,
  type Config,
  type Part,
  type RebuiltPrompt,
  type RunEvent,
} from '@runnel/contracts';
import { RecalledMemories } from '@runnel/memory';
import { pauser } from '@runnel/pacing';
import { limitsOf } from '@runnel/providers';
import { eventsOfRun, SESSION_KIND, SessionAccess, type SessionJournal } from '@runnel/sessions';
import {
  answerIn,
  estimatePrompt,
  modelCallsOf,
  optionsNow,
  recallIndexOf,
  requireRun,
  systemPromptOf,
  type Session,
} from '@runnel/sessions/domain';

/** About what folding one event costs, in bytes of plain text. */
const EVENT_WEIGHT = 512;

/** Shows what a model was sent. Prompts are not stored, so the rules that built one build it again. */
@Injectable()
export class CallHandlers {
  constructor(
    private readonly access: SessionAccess,
    private readonly recall: RecalledMemories,
  ) {}

  async GetCall(call: Call<'GetCall'>): Reply<'GetCall'> {
    const { run_id, index } = call.input;
    const journal = await this.access.read(call, { run_id });
    const calls = modelCallsOf(eventsOfRun(journal, run_id));
    const found = calls[index];
    if (!found)
      throw new RunnelError(
        'model_call_not_found',
        `The run has ended ${calls.length} model calls, and the first has the index 0.`,
      );
    const answer = answerIn(found.ending).map(readable);
    if (found.call.purpose) return { answer };
    return { answer, prompt: await this.rebuild(journal, found.ending, call.config) };
  }

  private async rebuild(
    journal: SessionJournal,
    { run_id, sequence }: RunEvent,
    config: Config,
  ): Promise<RebuiltPrompt> {
    const state = await stateBefore(journal, sequence);
    const run = requireRun(state, run_id);
    const limits = limitsOf(config, run.record.provider, run.record.model);
    const { messages: entries, isTrimmed } = estimatePrompt(state, run, limits);
    // Memories are read as they are now, so one that has been forgotten does not come back here.
    const reader = { journal: { ref: journal.ref, state }, run };
    const messages: RebuiltPrompt['messages'] = [];
    for (const { role, content, turn } of entries) {
      const filled = await this.recall.fillIn(reader, content);
      messages.push({ role, content: filled.map(readable), ...(turn < 0 && { added: 'summary' }) });
    }
    const text = await this.recall.contextFor(reader, limits.window);
    if (text)
      messages.splice(recallIndexOf(entries), 0, {
        role: 'user',
        content: [{ type: 'text', text }],
        added: 'recalled',
      });
    const { tools = [] } = optionsNow(state.runtime, run);
    return {
      system: systemPromptOf(state.runtime, run),
      messages,
      tools: tools.map((tool) => ('name' in tool && tool.name ? tool.name : (tool.type ?? ''))),
      trimmed: isTrimmed,
    };
  }
}

async function stateBefore({ ref, events }: SessionJournal, sequence: number): Promise<Session> {
  const state = SESSION_KIND.initial(ref.id);
  const pause = pauser();
  for (const event of events.slice(0, sequence - 1)) {
    SESSION_KIND.apply(state, event);
    await pause(EVENT_WEIGHT);
  }
  return state;
}

/** An attachment's bytes and a vendor's signatures say nothing to a reader. */
function readable(part: Part): Part {
  if (isAttachment(part)) return { ...part, data: undefined };
  return 'opaque' in part ? { ...part, opaque: undefined } : part;
}
