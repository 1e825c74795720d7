import { Injectable } from '@nestjs/common';
import { Cancellation } from '@runnel/commands';
import { RunnelError } from '@runnel/contracts';
import type { NewSessionEvent, SessionView } from '@runnel/contracts';
import {
  agentIdOf,
  endSession,
  historyUpTo,
  moveSession,
  requireAgent,
  requireRecord,
  updateSession,
} from '@runnel/domain';
import type { Session, SessionEnding } from '@runnel/domain';
import { EventLog } from '@runnel/event-log';
import type { Call, Context, Reply } from '../runner/call';
import { requireSameSetup } from '../runner/user-limits';
import { copyImages } from '../runs/run-input';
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
    private readonly log: EventLog,
    private readonly views: Views,
    private readonly checks: OptionChecks,
  ) {}

  async CreateSession(call: Call<'CreateSession'>): Reply<'CreateSession'> {
    const fields = this.creator.fieldsOf(call, call.input);
    const { journal, appended } = await this.creator.create(
      call,
      await this.creator.refFor(call, call.input.id),
      fields,
    );
    call.existed = appended.length === 0;
    return this.views.session(call, requireRecord(journal.state));
  }

  async ForkSession(call: Call<'ForkSession'>): Reply<'ForkSession'> {
    const { session_id, sequence: given, ...fields } = call.input;
    const { state } = await this.access.read(call, { session_id });
    const source = requireRecord(state);
    const sequence = given ?? source.sequence;
    if (sequence > source.sequence) {
      throw new RunnelError(
        'invalid_request',
        `sequence must be at most ${source.sequence}, the session's last`,
      );
    }
    const { user_id, context, metadata, tags, max_concurrent_runs, max_queued_runs } = source;
    // What the runtime restricts must not be shed by forking.
    const { permission_mode, tools } = state.runtime.values;
    const agent_id = agentIdOf(state.runtime, source.agent_id, call.caller.tenant.agents);
    const run_defaults = {
      ...source.run_defaults,
      ...(permission_mode && { permission_mode }),
      ...(tools && { tools }),
    };
    requireSameSetup(call.caller, fields);
    const [own, ref] = [
      this.creator.fieldsOf(call, fields),
      await this.creator.refFor(call, fields.id),
    ];
    const { journal, appended } = await this.creator.create(call, ref, {
      ...{ agent_id, context, metadata, tags, max_concurrent_runs, max_queued_runs, run_defaults },
      user_id: user_id ?? undefined,
      ...own,
      forked_from: { session_id, sequence },
      history: await copyImages(historyUpTo(state, sequence), ref, this.log.artifacts),
    });
    call.existed = appended.length === 0;
    return this.views.session(call, requireRecord(journal.state));
  }

  UpdateSession(call: Call<'UpdateSession'>): Reply<'UpdateSession'> {
    const { session_id: _id, ...patch } = call.input;
    if (patch.agent_id) requireAgent(call.caller.tenant, patch.agent_id);
    this.checks.check(call, patch.run_defaults);
    requireSameSetup(call.caller, patch);
    return this.change(call, (session) => updateSession(session, patch));
  }

  ActivateSession(call: Call<'ActivateSession'>): Reply<'ActivateSession'> {
    return this.change(call, (session) => moveSession(session, 'activate'));
  }

  PauseSession(call: Call<'PauseSession'>): Reply<'PauseSession'> {
    return this.change(call, (session) => moveSession(session, 'pause'));
  }

  ResumeSession(call: Call<'ResumeSession'>): Reply<'ResumeSession'> {
    return this.change(call, (session) => moveSession(session, 'resume'));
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

  private async change(
    call: SessionCall,
    decide: (session: Session) => NewSessionEvent[],
  ): Promise<SessionView> {
    const { journal } = await this.access.change(call, call.input, decide);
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
