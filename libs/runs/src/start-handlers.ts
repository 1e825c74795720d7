import { Injectable } from '@nestjs/common';
import type { Call, Context, Reply } from '@runnel/access';
import type { NewRun, NewSession, RunView } from '@runnel/contracts';
import { RunQueries } from '@runnel/sessions';
import { RunStarter } from './run-starter';

@Injectable()
export class StartHandlers {
  constructor(
    private readonly starter: RunStarter,
    private readonly runs: RunQueries,
  ) {}

  StartRun(call: Call<'StartRun'>): Reply<'StartRun'> {
    const { session_id, ...run } = call.input;
    return this.start(call, session_id, run);
  }

  RunOnce(call: Call<'RunOnce'>): Reply<'RunOnce'> {
    const { session = {}, ...run } = call.input;
    return this.start(call, session, run);
  }

  private async start(
    call: Context,
    where: string | NewSession,
    { wait_ms, ...run }: NewRun,
  ): Promise<RunView> {
    const { journal, view } = await this.starter.start(call, where, run);
    return wait_ms ? this.runs.afterWait(call, journal, view.id, wait_ms) : view;
  }
}
