import { Injectable } from '@nestjs/common';
import type { Call, Reply } from '@runnel/access';
import { Cancellation, SessionAccess, Views } from '@runnel/sessions';
import { interruptSession, isScheduled, requireRun } from '@runnel/sessions/domain';
import { ControlMethods } from './control-methods';
import { Runtimes, runtimeView } from './runtimes';

@Injectable()
export class RuntimeHandlers {
  constructor(
    private readonly access: SessionAccess,
    private readonly runtimes: Runtimes,
    private readonly control: ControlMethods,
    private readonly cancellation: Cancellation,
    private readonly views: Views,
  ) {}

  async GetRuntime(call: Call<'GetRuntime'>): Reply<'GetRuntime'> {
    return runtimeView((await this.access.read(call, call.input)).state, call.caller);
  }

  UpdateRuntime(call: Call<'UpdateRuntime'>): Reply<'UpdateRuntime'> {
    const { session_id, ...patch } = call.input;
    return this.runtimes.update(call, session_id, patch);
  }

  InterruptSession(call: Call<'InterruptSession'>): Reply<'InterruptSession'> {
    return this.stop(call, false);
  }

  AbortSession(call: Call<'AbortSession'>): Reply<'AbortSession'> {
    return this.stop(call, true);
  }

  async ControlSession(call: Call<'ControlSession'>): Reply<'ControlSession'> {
    const { session_id, method, params = {} } = call.input;
    await this.access.read(call, { session_id });
    return { method, result: await this.control.call(call, session_id, method, params) };
  }

  private async stop(call: Call<'AbortSession'>, all: boolean): Reply<'AbortSession'> {
    let targets: Set<string | undefined> | undefined;
    const { journal } = await this.access.change(call, call.input, (session) => {
      const events = interruptSession(session, all).filter(
        ({ run_id }) => !call.vouched.sparesScheduled || !isScheduled(requireRun(session, run_id)),
      );
      // When the decider is asked again, it must spare the runs that the first cancels let start.
      if (events.length > 0) targets ??= new Set(events.map((event) => event.run_id));
      return all ? events : events.filter((event) => targets?.has(event.run_id));
    });
    const { state } = await this.cancellation.finish(journal, call.origin);
    const records = [...(targets ?? [])]
      .map((id) => requireRun(state, id ?? '').record)
      .filter(({ status }) => status === 'cancelled');
    return { cancelled: records.map((record) => this.views.run(call, record)) };
  }
}
