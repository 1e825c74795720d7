import { Injectable } from '@nestjs/common';
import type { Call, Context, Reply } from '@runnel/access';
import type { ModelCall, RunEvent, RunRecord, RunView } from '@runnel/contracts';
import { EventLog } from '@runnel/event-log';
import { pauseIfLarge } from '@runnel/pacing';
import { cursorAt, PAGE_WEIGHT, pageOfList, positionOf } from '@runnel/projections';
import { modelCallsOf } from '../domain/runs/model-calls';
import { treeOf } from '../domain/runs/run';
import { requireRun } from '../domain/sessions/session';
import { isAtRest } from '../domain/tools/waits';
import { HistoryQueries } from '../history/history-queries';
import { Sessions, TRUSTED_MS, type SessionJournal } from '../sessions';
import { SessionAccess } from './session-access';
import { Views } from './views';

@Injectable()
export class RunQueries {
  constructor(
    private readonly access: SessionAccess,
    private readonly history: HistoryQueries,
    private readonly sessions: Sessions,
    private readonly log: EventLog,
    private readonly views: Views,
  ) {}

  async GetRun(call: Call<'GetRun'>): Reply<'GetRun'> {
    const { run_id, wait_ms, include } = call.input;
    return this.afterWait(call, await this.access.read(call, { run_id }), run_id, wait_ms, include);
  }

  async ListRuns(call: Call<'ListRuns'>): Reply<'ListRuns'> {
    const { session_id, status = [], limit = 100, cursor } = call.input;
    const { state } = await this.access.read(call, { session_id });
    const records = Array.from(state.runs.values(), (run) => run.record);
    const statuses = new Set(status);
    const wanted = (record: RunRecord): boolean =>
      statuses.size === 0 || statuses.has(record.status);
    const page = pageOfList(records, { limit, cursor }, wanted);
    return { ...page, data: page.data.map((record) => this.views.run(call, record, state)) };
  }

  async ListAllRuns(call: Call<'ListAllRuns'>): Reply<'ListAllRuns'> {
    const { tenant, userId } = call.caller;
    const user_id = userId ?? call.input.user_id;
    if ((call.input.user_id ?? user_id) !== user_id) return { data: [], next_cursor: null };
    const page = await this.history.runs(tenant.id, { ...call.input, user_id });
    const data: RunView[] = [];
    for (const record of page.data) {
      // Only a session knows its queue. One that has just been read is not asked for again.
      const ref = { tenant: tenant.id, id: record.session_id };
      const journal =
        record.status === 'pending' ? await this.sessions.read(ref, TRUSTED_MS) : undefined;
      data.push(
        this.views.run(call, { ...record, feedback: record.feedback ?? null }, journal?.state),
      );
    }
    return { ...page, data };
  }

  async ListCalls(call: Call<'ListCalls'>): Reply<'ListCalls'> {
    const { run_id, cursor, limit = 100 } = call.input;
    const journal = await this.access.read(call, { run_id });
    const calls = modelCallsOf(eventsOfRun(journal, run_id));
    const data: ModelCall[] = [];
    let at = positionOf(cursor) ?? 0;
    let bytes = 0;
    for (const { key, call: facts } of calls.slice(at, at + limit)) {
      const record = await this.log.artifacts.getNamed(journal.ref, key);
      bytes += record?.length ?? 0;
      if (bytes > PAGE_WEIGHT && data.length > 0) break;
      await pauseIfLarge(record?.length ?? 0);
      data.push({
        ...facts,
        ...(record && (JSON.parse(Buffer.from(record).toString()) as object)),
      });
      at += 1;
    }
    return { data, next_cursor: at < calls.length ? cursorAt(at) : null };
  }

  async ListPromptRefs(call: Call<'ListPromptRefs'>): Reply<'ListPromptRefs'> {
    const { run_id } = call.input;
    const { state } = await this.access.read(call, { run_id });
    const refs = treeOf(requireRun(state, run_id)).flatMap(({ record }) => record.prompt_refs);
    return pageOfList(
      [...new Map(refs.map((ref) => [JSON.stringify(ref), ref])).values()],
      call.input,
    );
  }

  /** The run once it is at rest, or as it stands when the caller's time is up. */
  async afterWait(
    call: Context,
    journal: SessionJournal,
    runId: string,
    waitMs?: number,
    include: readonly 'events'[] = [],
  ): Promise<RunView> {
    const latest = await this.access.wait(call, journal, waitMs, (now) =>
      isAtRest(requireRun(now.state, runId)),
    );
    const view = this.views.run(call, requireRun(latest.state, runId).record, latest.state);
    if (!include.includes('events')) return view;
    return { ...view, events: this.views.events(call, eventsOfRun(latest, runId)) };
  }
}

export function eventsOfRun({ state, events }: SessionJournal, runId: string): RunEvent[] {
  return events
    .slice(requireRun(state, runId).requestedAt - 1)
    .filter((event): event is RunEvent => event.run_id === runId);
}
