import { Injectable } from '@nestjs/common';
import type { Call, Context, Reply } from '@runnel/access';
import { userRefusal } from '@runnel/access/domain';
import type { JsonObject, NewSessionEvent, RunView } from '@runnel/contracts';
import { sortedJson } from '@runnel/json';
import { isLight, jsonPieces } from '@runnel/pacing';
import { Cancellation } from '../cancellation';
import { cancelForApproval, cancelRun } from '../domain/runs/cancel-deciders';
import { executeRun, pauseRun, rateRun, resumeRun, updateRun } from '../domain/runs/run-deciders';
import { optionsNow } from '../domain/runtime/runtime';
import { requireRun, type Session } from '../domain/sessions/session';
import { decideApproval, submitToolResult } from '../domain/tools/answer-deciders';
import { requireMayAnswer, requireMayDecide, requireUserInput } from '../domain/users/user-answers';
import { Attachments } from './attachments';
import { RunQueries } from './run-queries';
import { SessionAccess } from './session-access';

type RunCall = Context & { input: { run_id: string; wait_ms?: number } };

@Injectable()
export class RunCommands {
  constructor(
    private readonly access: SessionAccess,
    private readonly runs: RunQueries,
    private readonly attachments: Attachments,
    private readonly cancellation: Cancellation,
  ) {}

  UpdateRun(call: Call<'UpdateRun'>): Reply<'UpdateRun'> {
    return this.change(call, (session) => updateRun(session, call.input));
  }

  GiveFeedback(call: Call<'GiveFeedback'>): Reply<'GiveFeedback'> {
    return this.change(call, (session) => rateRun(session, call.input));
  }

  ExecuteRun(call: Call<'ExecuteRun'>): Reply<'ExecuteRun'> {
    return this.change(call, (session) => executeRun(session, call.input.run_id));
  }

  PauseRun(call: Call<'PauseRun'>): Reply<'PauseRun'> {
    return this.change(call, (session) => pauseRun(session, call.input.run_id));
  }

  async ResumeRun(call: Call<'ResumeRun'>): Reply<'ResumeRun'> {
    const { run_id, messages } = call.input;
    const { user } = call;
    const input = await this.attachments.parse(call, messages ?? []);
    const { ref } = await this.access.read(call, { run_id });
    return this.attachments.withStored(ref, input, () =>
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

  /** Answers once what the command set off has happened: a run has woken, or a cancelled one has ended. */
  private async change(
    call: RunCall,
    decide: (session: Session) => NewSessionEvent[],
  ): Promise<RunView> {
    const { run_id, wait_ms } = call.input;
    const { journal } = await this.access.change(call, { run_id }, decide);
    const followed = await this.cancellation.followUp(journal, call.origin);
    return this.runs.afterWait(
      call,
      await this.cancellation.finish(followed, call.origin, run_id),
      run_id,
      wait_ms,
    );
  }
}

/** The decider would turn a large error into the same text, but in one long step. */
async function asTextIfLarge(
  error: string | JsonObject | undefined,
): Promise<string | JsonObject | undefined> {
  const said = typeof error === 'object' ? (error.message ?? error) : error;
  if (typeof said !== 'object' || isLight(said)) return error;
  const style = { stringify: sortedJson, keysOf: (object: object) => Object.keys(object).sort() };
  return (await Array.fromAsync(jsonPieces(said, style))).join('');
}
