import { Injectable } from '@nestjs/common';
import { Cancellation } from '@runnel/commands';
import type { Input, NewRun, NewSession, RunView, Utterance } from '@runnel/contracts';
import { ownedId, previewOf, requireRun } from '@runnel/domain';
import { EventLog, type SessionJournal } from '@runnel/event-log';
import { randomUnique, RunRequests, type RunRequest } from '@runnel/platform';
import type { Context } from '../operations/call';
import { OptionChecks } from '../sessions/check-options';
import { Quotas } from '../sessions/quotas';
import { refOf, SessionAccess, type Target } from '../sessions/session-access';
import { SessionCreator } from '../sessions/session-creator';
import { Views } from '../sessions/views';
import { storedInput } from './run-input';

/** Accepts a run, in a session that exists or in a new one that ends with it. */
@Injectable()
export class RunStarter {
  constructor(
    private readonly access: SessionAccess,
    private readonly creator: SessionCreator,
    private readonly checks: OptionChecks,
    private readonly requests: RunRequests,
    private readonly cancellation: Cancellation,
    private readonly quotas: Quotas,
    private readonly log: EventLog,
    private readonly views: Views,
  ) {}

  async start(
    call: Context,
    where: string | NewSession,
    run: Omit<NewRun, 'wait_ms'>,
  ): Promise<{ journal: SessionJournal; view: RunView }> {
    const { input: given, labels, metadata, start, parent_run_id, ...options } = run;
    const { caller, origin } = call;
    this.checks.check(call, options);
    const asked = { options, labels, metadata, start, parent_run_id };

    const { journal, runId } = await this.quotas.admit(call, 'runs', async (requireRoom) => {
      const target = {
        session_id:
          typeof where === 'string' ? where : await this.createFor(call, where, asked, requireRoom),
      };
      const runId = ownedId('run', origin.idempotency?.key ?? randomUnique(), target.session_id);
      const input = await this.store(call, target, given);
      const outcome = await this.access.change(call, target, (session) => {
        const events = this.requests.decide(caller.tenant, session, { ...asked, runId, input });
        requireRoom();
        return events;
      });
      return { ...outcome, runId };
    });
    const view = await this.views.run(call, requireRun(journal.state, runId).record);
    call.accepted();
    // An interrupted run's executor may be dead, and the new run should not wait out its lease.
    void this.cancellation.finish(journal, origin).catch(() => undefined);
    return { journal, view };
  }

  /** Artifacts are stored only for a session that the caller may write to. */
  async store(call: Context, target: Target, input: Input): Promise<Utterance[]> {
    if (typeof input !== 'string') await this.access.read(call, target);
    return storedInput(input, refOf(call, target), this.log.artifacts);
  }

  private async createFor(
    call: Context,
    fields: NewSession,
    asked: Omit<RunRequest, 'runId' | 'input'>,
    requireRoom: () => void,
  ): Promise<string> {
    // A run that would be refused must leave no session behind.
    const requireRunnable = (id: string): void => {
      this.requests.decide(call.caller.tenant, previewOf(id, fields), {
        ...asked,
        runId: '',
        input: [],
      });
      requireRoom();
    };
    const { journal } = await this.creator.create(call, fields, {
      extra: () => ({ one_shot: true }),
      beforeCreating: requireRunnable,
    });
    return journal.ref.id;
  }
}
