import { Injectable } from '@nestjs/common';
import { Cancellation } from '@runnel/commands';
import {
  JsonObject,
  type NewRun,
  type NewSession,
  type NewSessionEvent,
  type RunView,
} from '@runnel/contracts';
import {
  cancelForApproval,
  cancelRun,
  decideApproval,
  executeRun,
  isAtRest,
  optionsNow,
  pauseRun,
  requireMayAnswer,
  requireMayDecide,
  requireRun,
  requireUserInput,
  resumeRun,
  sortedJson,
  submitToolResult,
  updateRun,
  userRefusal,
  type Session,
} from '@runnel/domain';
import type { SessionJournal } from '@runnel/event-log';
import { isLight, jsonPieces } from '@runnel/pacing';
import type { Call, Context, Reply } from '../runner/call';
import { Attachments } from '../sessions/attachments';
import { SessionAccess } from '../sessions/session-access';
import { Views } from '../runner/views';
import { parseInput } from './run-input';
import { RunStarter } from './run-starter';

type RunCall = Context & { input: { run_id: string; wait_ms?: number } };

@Injectable()
export class RunCommands {
  constructor(
    private readonly access: SessionAccess,
    private readonly starter: RunStarter,
    private readonly attachments: Attachments,
    private readonly cancellation: Cancellation,
    private readonly views: Views,
  ) {}

  StartRun(call: Call<'StartRun'>): Reply<'StartRun'> {
    const { session_id, ...run } = call.input;
    return this.start(call, session_id, run);
  }

  RunOnce(call: Call<'RunOnce'>): Reply<'RunOnce'> {
    const { session = {}, ...run } = call.input;
    return this.start(call, session, run);
  }

  UpdateRun(call: Call<'UpdateRun'>): Reply<'UpdateRun'> {
    return this.change(call, (session) => updateRun(session, call.input));
  }

  ExecuteRun(call: Call<'ExecuteRun'>): Reply<'ExecuteRun'> {
    return this.change(call, (session) => executeRun(session, call.input.run_id));
  }

  PauseRun(call: Call<'PauseRun'>): Reply<'PauseRun'> {
    return this.change(call, (session) => pauseRun(session, call.input.run_id));
  }

  async ResumeRun(call: Call<'ResumeRun'>): Reply<'ResumeRun'> {
    const { run_id, messages } = call.input;
    const { user, config } = call;
    const input = await parseInput(messages ?? [], config.limits);
    const { ref } = await this.access.read(call, { run_id });
    return this.attachments.withImages(ref, input, () =>
      this.change(call, (session) => {
        const run = requireRun(session, run_id);
        const events = resumeRun(session, run_id, input.messages);
        if (user?.strict && run.pausedByKey)
          throw userRefusal('resume a run that a key has paused', 'ordinary');
        if (user)
          requireUserInput(user, session, {
            input: input.messages,
            tools: optionsNow(session.runtime, run).tools ?? [],
            isStateless: false,
          });
        return events;
      }),
    );
  }

  CancelRun(call: Call<'CancelRun'>): Reply<'CancelRun'> {
    return this.change(call, (session) => cancelRun(session, call.input.run_id, 'user'));
  }

  CancelForApproval(call: Call<'CancelForApproval'>): Reply<'CancelForApproval'> {
    return this.change(call, (session) => cancelForApproval(session, call.input));
  }

  async SubmitToolResult(call: Call<'SubmitToolResult'>): Reply<'SubmitToolResult'> {
    const { user } = call;
    const input = { ...call.input, error: await asTextIfLarge(call.input.error) };
    return this.change(call, (session) => {
      if (user) requireMayAnswer(user, requireRun(session, input.run_id), input.call_id);
      return submitToolResult(session, input);
    });
  }

  DecideApproval(call: Call<'DecideApproval'>): Reply<'DecideApproval'> {
    const { run_id, call_id, decision } = call.input;
    return this.change(call, (session) => {
      if (call.user) requireMayDecide(call.user, requireRun(session, run_id), call_id, decision);
      return decideApproval(session, call.input);
    });
  }

  private async start(
    call: Context,
    where: string | NewSession,
    { wait_ms, ...run }: NewRun,
  ): Promise<RunView> {
    const { journal, view } = await this.starter.start(call, where, run);
    return wait_ms ? this.afterWait(call, journal, view.id, wait_ms) : view;
  }

  /** Answers once what the command set off has happened: a run has woken, or a cancelled one has ended. */
  private async change(
    call: RunCall,
    decide: (session: Session) => NewSessionEvent[],
  ): Promise<RunView> {
    const { run_id, wait_ms } = call.input;
    const { journal } = await this.access.change(call, { run_id }, decide);
    const followed = await this.cancellation.followUp(journal, call.origin);
    return this.afterWait(
      call,
      await this.cancellation.finish(followed, call.origin, run_id),
      run_id,
      wait_ms,
    );
  }

  private async afterWait(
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
}

/** The decider would turn it into the same text, in one long step. */
async function asTextIfLarge(
  error: string | JsonObject | undefined,
): Promise<string | JsonObject | undefined> {
  const said = typeof error === 'object' ? (error.message ?? error) : error;
  if (typeof said !== 'object' || isLight(said)) return error;
  const style = { stringify: sortedJson, keysOf: (object: object) => Object.keys(object).sort() };
  return (await Array.fromAsync(jsonPieces(said, style))).join('');
}
