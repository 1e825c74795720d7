import { Injectable } from '@nestjs/common';
import type { Call, Context, Reply } from '@runnel/access';
import { requireAgent } from '@runnel/access/domain';
import { RunnelError, type Failure } from '@runnel/contracts';
import { SessionAccess, Views } from '@runnel/sessions';
import {
  titleSourcesOf,
  requireRecord,
  updateSession,
  userSessionPatch,
  type Session,
} from '@runnel/sessions/domain';
import { OptionChecks } from '../option-checks';
import { RunStarter } from '../run-starter';
import { SessionCreator } from './session-creator';

/** A session's settings hold the options of its runs, so they are checked as a run's are. */
@Injectable()
export class SetupHandlers {
  constructor(
    private readonly access: SessionAccess,
    private readonly creator: SessionCreator,
    private readonly checks: OptionChecks,
    private readonly starter: RunStarter,
    private readonly views: Views,
  ) {}

  async CreateSession(call: Call<'CreateSession'>): Reply<'CreateSession'> {
    const { values: fields, warnings } = await this.creator.fieldsOf(call, call.input);
    const { journal, appended } = await this.creator.create(
      call,
      await this.creator.refFor(call, call.input.id),
      fields,
    );
    call.existed = appended.length === 0;
    return this.views.session(call, requireRecord(journal.state), warnings);
  }

  async UpdateSession(call: Call<'UpdateSession'>): Reply<'UpdateSession'> {
    const { session_id, ...patch } = call.input;
    const { caller, user } = call;
    if (patch.agent_id) requireAgent(caller.tenant, patch.agent_id);
    if (patch.run_defaults) await this.checks.check(call, patch.run_defaults);
    let allowed = { values: patch, warnings: [] as Failure[] };
    const { journal } = await this.access.change(call, { session_id }, (session) => {
      if (user) allowed = userSessionPatch(user, session, patch);
      return updateSession(session, allowed.values, !user);
    });
    const warnings = patch.title === 'auto' ? await this.titleNow(call, journal.state) : [];
    return this.views.session(call, requireRecord(journal.state), [
      ...allowed.warnings,
      ...warnings,
    ]);
  }

  /** A title is written at the end of a run, so an idle chat gets a run for that alone. */
  private async titleNow(call: Context, session: Session): Promise<Failure[]> {
    const { id, record, active, queue } = session;
    if (record?.title_source !== 'pending' || active.size + queue.size > 0) return [];
    if (titleSourcesOf(session).length === 0) return [];
    const origin = { ...call.origin, idempotency: undefined };
    try {
      await this.starter.start({ ...call, origin }, id, {
        compacts: true,
        titles: true,
        on_busy: 'enqueue',
        workspace: null,
      });
      return [];
    } catch (error) {
      if (!(error instanceof RunnelError)) throw error;
      return [
        {
          code: 'title_failed',
          message: `No title could be written now (${error.code}), so the next run will try.`,
        },
      ];
    }
  }
}
