import { Injectable } from '@nestjs/common';
import type { Call, Context, Reply } from '@runnel/access';
import type { SessionView } from '@runnel/contracts';
import { Cancellation } from '../cancellation';
import { requireRecord } from '../domain/sessions/session';
import {
  endSession,
  moveSession,
  type SessionEnding,
  type SessionMove,
} from '../domain/sessions/session-deciders';
import { removeMessage } from '../domain/transcript/removal';
import { requireMayReopen } from '../domain/users/user-sessions';
import { SessionAccess } from './session-access';
import { Views } from './views';

type SessionCall = Context & { input: { session_id: string } };

@Injectable()
export class SessionCommands {
  constructor(
    private readonly access: SessionAccess,
    private readonly cancellation: Cancellation,
    private readonly views: Views,
  ) {}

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

  async RemoveMessage(call: Call<'RemoveMessage'>): Reply<'RemoveMessage'> {
    const { session_id, ...removal } = call.input;
    const { journal } = await this.access.change(call, { session_id }, (session) =>
      removeMessage(session, removal),
    );
    return this.views.session(call, requireRecord(journal.state));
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
