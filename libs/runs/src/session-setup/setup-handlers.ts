import { Injectable } from '@nestjs/common';
import type { Call, Reply } from '@runnel/access';
import { requireAgent } from '@runnel/access/domain';
import type { Failure } from '@runnel/contracts';
import { SessionAccess, Views } from '@runnel/sessions';
import { requireRecord, updateSession, userSessionPatch } from '@runnel/sessions/domain';
import { OptionChecks } from '../option-checks';
import { SessionCreator } from './session-creator';

/** A session's settings hold the options of its runs, so they are checked as a run's are. */
@Injectable()
export class SetupHandlers {
  constructor(
    private readonly access: SessionAccess,
    private readonly creator: SessionCreator,
    private readonly checks: OptionChecks,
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
    return this.views.session(call, requireRecord(journal.state), allowed.warnings);
  }
}
