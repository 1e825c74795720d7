import { Injectable } from '@nestjs/common';
import {
  BYTES_PER_TOKEN,
  DEFAULT_RECALL,
  subjectToken,
  tokensInText,
  type DataOf,
  type Memory,
  type PassageRef,
} from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import { waitAtMost } from '@runnel/host';
import { awaitProjection, Database } from '@runnel/projections';
import { Corpora, fingerprintOf, rank, storedWords, type Query } from '@runnel/search';
import { HISTORY_SCHEMA, passageNamed, passagesOf } from '@runnel/sessions';
import { sql } from 'kysely';
import { Budget, LINE_TOKENS, memoryLine, PASSAGE_LENGTH } from './domain/quotations';
import { reachOf } from './domain/recall-deciders';
import { questionOf } from './question';
import type { RunInSession } from './recalled-memories';
import { MemoryQueries } from './tables/memory-queries';
import { MemorySearch } from './tables/memory-search';
import { factOf } from './tables/memory-text';

/** The executor reads each one afresh for every model call. */
const MAX_MEMORIES = 200;
const MAX_PASSAGES = 8;
/** So many of the run's own messages are looked for among the passages. */
const OWN_MESSAGES = 200;
/** A passage that scores under this share of the best is noise. */
const MIN_PASSAGE_SHARE = 0.25;

/** Fills a run's budget: pinned memories, then matches, then the newest. */
@Injectable()
export class RecallChoice {
  constructor(
    private readonly queries: MemoryQueries,
    private readonly search: MemorySearch,
    private readonly corpora: Corpora,
    private readonly database: Database,
    private readonly broker: Broker,
  ) {}

  /** `waitMs` is for what recall can do without: a vector, and the last moment's messages. */
  async choose(reader: RunInSession, waitMs: number): Promise<DataOf<'memory.recalled'>> {
    const {
      journal: {
        ref: { tenant },
        state,
      },
      run,
    } = reader;
    const {
      max_tokens = DEFAULT_RECALL.max_tokens,
      limit = MAX_MEMORIES,
      conversations,
    } = run.options.memory ?? {};
    const reach = reachOf(state, run);
    const question = questionOf(state, run);
    // Copies of one fact are dropped afterwards, so more are asked for than can fit.
    const count = 2 * Math.min(limit, Math.ceil(max_tokens / LINE_TOKENS)) + 10;
    const [matches, [pinned, newest], found] = await Promise.all([
      this.search.inReach(tenant, reach, { ...question, waitMs }, count),
      this.queries
        .caughtUp(tenant)
        .then(() =>
          Promise.all([
            this.queries.newestInReach(tenant, reach, count, sql`pinned`),
            this.queries.newestInReach(tenant, reach, count),
          ]),
        ),
      conversations ? this.passages(reader, question.query, waitMs) : [],
    ]);
    const budget = new Budget(max_tokens, limit);
    const facts = new Set<string>();
    const take = (memories: Memory[]): Memory[] =>
      budget.take(
        memories.filter(({ content }) => facts.size < facts.add(factOf(content)).size),
        (memory) => tokensInText(memoryLine(memory, max_tokens)),
      );
    const first = take(pinned);
    // Matches could fill any budget, so half of what is left is kept for passages.
    const share = new Budget(budget.tokens / 2, Math.floor(budget.count / 2)).take(
      found,
      ({ tokens }) => tokens,
    );
    const kept = budget.take(share, ({ tokens }) => tokens);
    const second = take(matches);
    kept.push(
      ...budget.take(
        found.filter((one) => !kept.includes(one)),
        ({ tokens }) => tokens,
      ),
    );
    const memory_ids = [...first, ...second, ...take(newest)].map(({ id }) => id);
    return { memory_ids, ...(kept.length > 0 && { passages: kept.map(({ ref }) => ref) }) };
  }

  private async passages(
    { journal: { ref, state }, run }: RunInSession,
    query: Query,
    waitMs: number,
  ): Promise<{ ref: PassageRef; tokens: number }[]> {
    const userId = state.record?.user_id;
    if (userId == null) return [];
    const subjects = [`runnel.log.${subjectToken(ref.tenant)}.session.*.message.completed`];
    await waitAtMost(waitMs, awaitProjection(this.database, this.broker, HISTORY_SCHEMA, subjects));
    const corpus = await this.corpora.of(passagesOf(ref.tenant, userId), query);
    // A fork, and a client that sends its whole history each time, have the same messages in several sessions.
    const inherited = state.inherited.flat();
    const ids = new Set(inherited.map(({ id }) => id));
    const seen = new Set(
      [...inherited, ...run.messages]
        .slice(-OWN_MESSAGES)
        .map(({ text }) => fingerprintOf(storedWords(text.slice(0, 1000)))),
    );
    const found: { ref: PassageRef; tokens: number }[] = [];
    let best: number | undefined;
    for (const { key, score } of rank(corpus, query)) {
      const passage = passageNamed(key);
      const { length = 0, fingerprint = 0 } = corpus.byKey.get(key) ?? {};
      if (passage.session_id === ref.id || ids.has(passage.message_id) || seen.has(fingerprint))
        continue;
      if (found.length === MAX_PASSAGES || score < (best ??= score) * MIN_PASSAGE_SHARE) break;
      seen.add(fingerprint);
      const tokens = Math.min(PASSAGE_LENGTH / BYTES_PER_TOKEN, 1.5 * length);
      found.push({ ref: passage, tokens: LINE_TOKENS + tokens });
    }
    return found;
  }
}
