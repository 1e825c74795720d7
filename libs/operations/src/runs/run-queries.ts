import { Injectable } from '@nestjs/common';
import type { Page, RunRecord, RunView } from '@runnel/contracts';
import { isAtRest, requireRun, treeOf } from '@runnel/domain';
import { HistoryQueries, pageOfList } from '@runnel/read-models';
import type { Call, Context, Reply } from '../runner/call';
import { SessionAccess } from '../sessions/session-access';
import { Views } from '../runner/views';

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

  private viewsOf(call: Context, page: Page<RunRecord>): Page<RunView> {
    return {
      ...page,
      data: page.data.map((record) => this.views.run(call, record)),
    };
  }
}
