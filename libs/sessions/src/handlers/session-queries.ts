import { Injectable } from '@nestjs/common';
import type { Call, Reply } from '@runnel/access';
import {
  hasCode,
  ownerOf,
  type InputOf,
  type Page,
  type SessionEvent,
  type SessionView,
} from '@runnel/contracts';
import { artifactNotFound, EventLog } from '@runnel/event-log';
import { pageOfList, positionOf } from '@runnel/projections';
import { wantsRun, wantsType } from '../domain/sessions/event-filter';
import { isIdle } from '../domain/sessions/schedule';
import { requireRecord } from '../domain/sessions/session';
import { finalCount, transcriptOf } from '../domain/transcript/transcript';
import { HistoryQueries } from '../history/history-queries';
import { Sessions, type SessionJournal } from '../sessions';
import { SessionAccess } from './session-access';
import { Views } from './views';
import { requireVisible } from './visibility';

const DEFAULT_DRAIN_MS = 60_000;

@Injectable()
export class SessionQueries {
  constructor(
    private readonly access: SessionAccess,
    private readonly history: HistoryQueries,
    private readonly log: EventLog,
    private readonly sessions: Sessions,
    private readonly views: Views,
  ) {}

  async GetSession(call: Call<'GetSession'>): Reply<'GetSession'> {
    const { state } = await this.access.read(call, call.input);
    return this.views.session(call, requireRecord(state));
  }

  async ListSessions(call: Call<'ListSessions'>): Reply<'ListSessions'> {
    const { caller, input } = call;
    const user_id = caller.userId ?? input.user_id;
    if ((input.user_id ?? user_id) !== user_id) return { data: [], next_cursor: null };
    const page = await this.history.sessions(caller.tenant.id, { ...input, user_id });
    const data: SessionView[] = [];
    for (const row of page.data) {
      // A row of 0.1.0's lacks some fields until it has been folded anew.
      const { record } = Object.hasOwn(row, 'title_source')
        ? { record: row }
        : (await this.sessions.read({ tenant: caller.tenant.id, id: row.id })).state;
      if (record) data.push(this.views.session(call, record));
    }
    return { ...page, data };
  }

  async DrainSession(call: Call<'DrainSession'>): Reply<'DrainSession'> {
    const { session_id, wait_ms = DEFAULT_DRAIN_MS } = call.input;
    const journal = await this.access.read(call, { session_id });
    const { state } = await this.access.wait(call, journal, wait_ms, (now) => isIdle(now.state));
    return { ...this.views.session(call, requireRecord(state)), idle: isIdle(state) };
  }

  async ListEvents(call: Call<'ListEvents'>): Reply<'ListEvents'> {
    const { session_id, run_id, wait_ms, before = Infinity } = call.input;
    const first = await this.access.read(call, { session_id });
    if (run_id !== undefined) requireVisible(call.caller, first.state, run_id);
    let searched = 0;
    const isAnswered = (journal: SessionJournal): boolean => {
      if (eventsPage(journal, { ...call.input, limit: 1 }, searched).data.length > 0) return true;
      searched = journal.events.length;
      return searched >= before - 1;
    };
    const page = eventsPage(await this.access.wait(call, first, wait_ms, isAnswered), call.input);
    return { ...page, data: this.views.events(call, page.data) };
  }

  async ListMessages(call: Call<'ListMessages'>): Reply<'ListMessages'> {
    const { state } = await this.access.read(call, call.input);
    const messages = transcriptOf(state);
    const page = pageOfList(messages, call.input);
    // A cursor among messages that can still move would skip an answer, so the last page has them all.
    const isFinal = (positionOf(page.next_cursor ?? undefined) ?? 0) <= finalCount(state);
    const { data, next_cursor } = isFinal
      ? page
      : { data: messages.slice(positionOf(call.input.cursor) ?? 0), next_cursor: null };
    return {
      data: data.map((message) => this.views.message(call, state.id, message)),
      next_cursor,
    };
  }

  async GetArtifact(call: Call<'GetArtifact'>): Reply<'GetArtifact'> {
    const { ref } = call.input;
    await this.access
      .read(call, { session_id: ownerOf('art', ref) ?? '' })
      .catch((error: unknown) => {
        throw hasCode(error, 'session_not_found') ? artifactNotFound(ref) : error;
      });
    const { mediaType, bytes } = await this.log.artifacts.get(call.caller.tenant.id, ref);
    return { media_type: mediaType, data: bytes.toString('base64') };
  }
}

function eventsPage(
  { events }: SessionJournal,
  query: InputOf<'ListEvents'>,
  skip = 0,
): Page<SessionEvent> {
  const { after = 0, before = Infinity } = query;
  const since = query.since === undefined ? -Infinity : Date.parse(query.since);
  const matches = (event: SessionEvent): boolean =>
    event.sequence < before &&
    wantsRun(query, event.run_id) &&
    wantsType(query, event.type) &&
    Date.parse(event.time) >= since;
  return pageOfList(events, query, matches, Math.max(after, skip));
}
