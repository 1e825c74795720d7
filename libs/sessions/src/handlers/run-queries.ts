import { Injectable } from '@nestjs/common';
import type { Call, Context, Reply } from '@runnel/access';
import type { Page, RunRecord, RunView } from '@runnel/contracts';
import { pageOfList } from '@runnel/projections';
import { treeOf } from '../domain/runs/run';
import { requireRun } from '../domain/sessions/session';
import { isAtRest } from '../domain/tools/waits';
import { HistoryQueries } from '../history/history-queries';
import type { SessionJournal } from '../sessions';
import { SessionAccess } from './session-access';
import { Views } from './views';

@Injectable()
export class RunQueries {
  constructor(
    private readonly access: SessionAccess,
    private readonly history: HistoryQueries,
    private readonly views: Views,
  ) {}

  async GetRun(call: Call<'GetRun'>): Reply<'GetRun'> {
    const { run_id, wait_ms, include } = call.input;
    const first = await this.access.read(call, { run_id });
    const journal = await this.access.wait(call, first, wait_ms, ({ state }) =>
      isAtRest(requireRun(state, run_id)),
    );
    const { record, requestedAt } = requireRun(journal.state, run_id);
    const events = include?.includes('events')
      ? journal.events.slice(requestedAt - 1).filter((event) => event.run_id === run_id)
      : undefined;
    return {
      ...this.views.run(call, record),
      events: events && this.views.events(call, events),
    };
  }

  async ListRuns(call: Call<'ListRuns'>): Reply<'ListRuns'> {
    const { session_id, status = [], limit = 100, cursor } = call.input;
    const { state } = await this.access.read(call, { session_id });
    const records = Array.from(state.runs.values(), (run) => run.record);
    const statuses = new Set(status);
    const wanted = (record: RunRecord): boolean =>
      statuses.size === 0 || statuses.has(record.status);
    return this.viewsOf(call, pageOfList(records, { limit, cursor }, wanted));
  }

  async ListAllRuns(call: Call<'ListAllRuns'>): Reply<'ListAllRuns'> {
    const { tenant, userId } = call.caller;
    return this.viewsOf(
      call,
      await this.history.runs(tenant.id, { ...call.input, user_id: userId }),
    );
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
  ): Promise<RunView> {
    const { state } = await this.access.wait(call, journal, waitMs, (now) =>
      isAtRest(requireRun(now.state, runId)),
    );
    return this.views.run(call, requireRun(state, runId).record);
  }

  private viewsOf(call: Context, page: Page<RunRecord>): Page<RunView> {
    return {
      ...page,
      data: page.data.map((record) => this.views.run(call, record)),
    };
  }
}
