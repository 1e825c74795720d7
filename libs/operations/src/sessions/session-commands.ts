import { Injectable } from '@nestjs/common';
import { Cancellation } from '@runnel/commands';
import { Failure, type SessionView } from '@runnel/contracts';
import {
  endSession,
  moveSession,
  requireAgent,
  requireMayReopen,
  requireRecord,
  updateSession,
  userSessionPatch,
  type SessionMove,
} from '@runnel/domain';
import type { SessionEnding } from '@runnel/domain';
import type { Call, Context, Reply } from '../runner/call';
import { OptionChecks } from '../runs/option-checks';
import { SessionAccess } from './session-access';
import { SessionCreator } from './session-creator';
import { Views } from '../runner/views';

type SessionCall = Context & { input: { session_id: string } };

@Injectable()
export class SessionCommands {
  constructor(
    private readonly access: SessionAccess,
    private readonly creator: SessionCreator,
    private readonly cancellation: Cancellation,

    private readonly views: Views,
    private readonly checks: OptionChecks,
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

  ActivateSession(call: Call<'ActivateSession'>): Reply<'ActivateSession'> {
    return this.move(call, 'activate');
  }

  PauseSession(call: Call<'PauseSession'>): Reply<'PauseSession'> {
    return this.move(call, 'pause');
  }

  ResumeSession(call: Call<'ResumeSession'>): Reply<'ResumeSession'> {
    return this.move(call, 'resume');
  }

  CompleteSession(call: Call<'CompleteSession'>): Reply<'CompleteSession'> {
    return this.end(call, { status: 'completed' });
  }

  EndSession(call: Call<'EndSession'>): Reply<'EndSession'> {
    return this.CompleteSession(call);
  }

  FailSession(call: Call<'FailSession'>): Reply<'FailSession'> {
    return this.end(call, { status: 'failed', error: call.input.error });
  }

  CancelSession(call: Call<'CancelSession'>): Reply<'CancelSession'> {
    return this.end(call, { status: 'cancelled' });
  }

  private async move(call: SessionCall, move: SessionMove): Promise<SessionView> {
    const { journal } = await this.access.change(call, call.input, (session) => {
      const events = moveSession(session, move);
      if (call.user) requireMayReopen(call.user, session, move);
      return events;
    });
    return this.views.session(call, requireRecord(journal.state));
  }

  private async end(call: SessionCall, ending: SessionEnding): Promise<SessionView> {
    const { journal } = await this.access.change(call, call.input, (session) =>
      endSession(session, ending),
    );
    const cancelling = await this.cancellation.followUp(journal, call.origin);
    const { state } = await this.cancellation.finish(cancelling, call.origin);
    return this.views.session(call, requireRecord(state));
  }
}
