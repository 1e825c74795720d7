import { Injectable } from '@nestjs/common';
import type { Call, Context, Reply } from '@runnel/access';
import {
  hasCode,
  RunnelError,
  type NewRun,
  type NewSession,
  type RunView,
} from '@runnel/contracts';
import { RunQueries } from '@runnel/sessions';
import { RunStarter } from './run-starter';

const COMPACT_WAIT_MS = 60_000;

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

  AddMessages(call: Call<'AddMessages'>): Reply<'AddMessages'> {
    const { session_id, messages } = call.input;
    return this.start(call, session_id, { input: messages, records: true, workspace: null });
  }

  CompactSession(call: Call<'CompactSession'>): Reply<'CompactSession'> {
    const { session_id, wait_ms = COMPACT_WAIT_MS, side_model } = call.input;
    const options = {
      on_busy: 'enqueue',
      workspace: null,
      ...(side_model && { side_model }),
    } as const;
    return this.start(call, session_id, { ...options, compacts: true, wait_ms }).catch(
      (error: unknown) => {
        // The usual cure, a lower output limit, is not this command's to offer.
        throw hasCode(error, 'insufficient_credits')
          ? new RunnelError(
              error.code,
              'The account has too little credit for a summary. Add credit.',
            )
          : error;
      },
    );
  }

  private async start(
    call: Context,
    where: string | NewSession,
    { wait_ms, include, ...run }: NewRun & { compacts?: true; records?: true },
  ): Promise<RunView> {
    const { journal, view } = await this.starter.start(call, where, run);
    return wait_ms || include
      ? this.runs.afterWait(call, journal, view.id, wait_ms, include)
      : view;
  }
}
