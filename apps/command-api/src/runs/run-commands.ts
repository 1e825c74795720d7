import { Injectable } from '@nestjs/common';
import { Cancellation } from '@runnel/commands';
import type { Input, NewRun, NewSessionEvent, RunView, Utterance } from '@runnel/contracts';
import {
  cancelRun,
  executeRun,
  isAtRest,
  ownedId,
  pauseRun,
  requestRun,
  requireAgent,
  requireRecord,
  requireRun,
  resumeRun,
  updateRun,
  type Session,
} from '@runnel/domain';
import { EventLog, type SessionJournal } from '@runnel/event-log';
import { randomUnique } from '@runnel/platform';
import type { Call, Context, Reply } from '../operations/call';
import { checkOptions } from '../sessions/check-options';
import { Quotas } from '../sessions/quotas';
import { refOf, SessionAccess, type Target } from '../sessions/session-access';
import { SessionCreator } from '../sessions/session-creator';
import { Views } from '../sessions/views';
import { storedInput } from './run-input';

type RunCall = Context & { input: { run_id: string; wait_ms?: number } };

@Injectable()
export class RunCommands {
  constructor(
    private readonly access: SessionAccess,
    private readonly creator: SessionCreator,
    private readonly cancellation: Cancellation,
    private readonly quotas: Quotas,
    private readonly log: EventLog,
    private readonly views: Views,
  ) {}

  StartRun(call: Call<'StartRun'>): Reply<'StartRun'> {
    const { session_id, ...run } = call.input;
    return this.start(call, run, () => Promise.resolve(session_id));
  }

  RunOnce(call: Call<'RunOnce'>): Reply<'RunOnce'> {
    const { session = {}, ...run } = call.input;
    return this.start(call, run, async (requireRoom) => {
      // A run that is refused should leave no session behind. A keyed one may be a repeat.
      if (!call.origin.idempotency) requireRoom();
      const { journal } = await this.creator.create(call, session, () => ({ one_shot: true }));
      return journal.ref.id;
    });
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
    const input = messages === undefined ? [] : await this.store(call, { run_id }, messages);
    return this.change(call, (session) => resumeRun(session, run_id, input));
  }

  async CancelRun(call: Call<'CancelRun'>): Reply<'CancelRun'> {
    const { run_id } = call.input;
    const { journal } = await this.access.change(call, { run_id }, (session) =>
      cancelRun(session, run_id, 'user'),
    );
    const { state } = await this.cancellation.finish(journal, call.origin, run_id);
    return this.views.run(call, requireRun(state, run_id).record);
  }

  private async start(
    call: Context,
    { input: given, labels, metadata, start, wait_ms, ...options }: NewRun,
    sessionId: (requireRoom: () => void) => Promise<string>,
  ): Promise<RunView> {
    checkOptions(call, options);
    const { journal, runId } = await this.quotas.admit(call, 'runs', async (requireRoom) => {
      const target = { session_id: await sessionId(requireRoom) };
      const runId = ownedId(
        'run',
        call.origin.idempotency?.key ?? randomUnique(),
        target.session_id,
      );
      const input = await this.store(call, target, given);
      const outcome = await this.access.change(call, target, (session) => {
        const agent = requireAgent(call.caller.tenant, requireRecord(session).agent_id);
        const events = requestRun(session, {
          runId,
          input,
          agent,
          options,
          labels,
          metadata,
          start,
        });
        requireRoom();
        return events;
      });
      return { ...outcome, runId };
    });
    const accepted = await this.views.run(call, requireRun(journal.state, runId).record);
    call.accepted();
    // An interrupted run's executor may be dead, and the new run should not wait out its lease.
    void this.cancellation.finish(journal, call.origin).catch(() => undefined);
    return wait_ms ? this.afterWait(call, journal, runId, wait_ms) : accepted;
  }

  /** Artifacts are stored only for a session that the caller may write to. */
  private async store(call: Context, target: Target, input: Input): Promise<Utterance[]> {
    if (typeof input !== 'string') await this.access.read(call, target);
    return storedInput(input, refOf(call, target), this.log.artifacts);
  }

  private async change(
    call: RunCall,
    decide: (session: Session) => NewSessionEvent[],
  ): Promise<RunView> {
    const { run_id, wait_ms } = call.input;
    const { journal } = await this.access.change(call, { run_id }, decide);
    return this.afterWait(call, journal, run_id, wait_ms);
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
