import { Injectable } from '@nestjs/common';
import { stemOf, wordsOf, type Query } from '@runnel/search';
import { Sessions } from '@runnel/sessions';
import { findMessage } from '@runnel/sessions/domain';
import { PASSAGE_LENGTH, passageLine } from './domain/quotations';
import { questionOf } from './question';
import type { RunInSession } from './recalled-memories';

const MAX_SEARCHED_LENGTH = 50_000;

/** Reads a run's passages from their own sessions, so that one which has since left its transcript is gone. */
@Injectable()
export class RecalledPassages {
  constructor(private readonly sessions: Sessions) {}

  async linesFor({ journal: { ref, state }, run }: RunInSession): Promise<string[]> {
    if (!run.passages) return [];
    const { query } = questionOf(state, run);
    const found = await Promise.all(
      run.passages.map(async ({ session_id: id, message_id }) => {
        // A damaged session must not fail the runs of its user's other sessions.
        const source = (await this.sessions.read({ tenant: ref.tenant, id }).catch(() => undefined))
          ?.state;
        const stored =
          source?.record?.user_id === state.record?.user_id
            ? source && findMessage(source, message_id)
            : undefined;
        // A run that has never had its turn is no part of the chat.
        const stands = !stored?.run || (stored.run.turn && !stored.run.replaced);
        return stored?.message.text && stands ? [stored.message] : [];
      }),
    );
    return found
      .flat()
      .sort((a, b) => a.created_at.localeCompare(b.created_at))
      .map((message) => passageLine(message, excerptOf(message.text, query)));
  }
}

/** The stretch of a long message that has most of the question's words. */
function excerptOf(text: string, query: Query): string {
  if (text.length <= PASSAGE_LENGTH) return text;
  const weights = new Map([...query].map(([word, weight]) => [stemOf(word), weight]));
  let best = { start: 0, score: 0 };
  for (
    let start = 0;
    start < Math.min(text.length, MAX_SEARCHED_LENGTH);
    start += PASSAGE_LENGTH / 2
  ) {
    const stems = new Set(wordsOf(text.slice(start, start + PASSAGE_LENGTH)).map(stemOf));
    const score = [...stems].reduce((sum, stem) => sum + (weights.get(stem) ?? 0), 0);
    if (score > best.score) best = { start, score };
  }
  const end = best.start + PASSAGE_LENGTH;
  return `${best.start > 0 ? '…' : ''}${text.slice(best.start, end).toWellFormed()}${end < text.length ? '…' : ''}`;
}
