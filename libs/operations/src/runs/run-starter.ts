import { Injectable } from '@nestjs/common';
import { Cancellation } from '@runnel/commands';
import {
  hasCode,
  type Input,
  type NewRun,
  type NewSession,
  type NewSessionEvent,
  type Ref,
  type RunView,
  type Utterance,
} from '@runnel/contracts';
import {
  accountIdOf,
  estimateInputTokens,
  ownedId,
  previewOf,
  previewRun,
  requireRun,
  routeInputs,
  type Session,
} from '@runnel/domain';
import { EventLog, type SessionJournal } from '@runnel/event-log';
import {
  dearestCall,
  Funding,
  randomUnique,
  requireVisible,
  RunRequests,
  type RunRequest,
} from '@runnel/platform';
import type { Context } from '../runner/call';
import { OptionChecks } from './option-checks';
import { Quotas } from '../sessions/quotas';
import { refOf, SessionAccess, type Target } from '../sessions/session-access';
import { SessionCreator } from '../sessions/session-creator';
import { Views } from '../runner/views';
import { storedInput } from './run-input';

/** Accepts a run, in a session that exists or in a new one that ends with it. */
@Injectable()
export class RunStarter {
  constructor(
    private readonly access: SessionAccess,
    private readonly creator: SessionCreator,
    private readonly checks: OptionChecks,
    private readonly requests: RunRequests,
    private readonly funding: Funding,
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
    const { input: given, labels, metadata, start, parent_run_id, replaces, ...options } = run;
    const { caller, origin } = call;
    this.checks.check(call, options);
    const fresh =
      typeof where === 'string'
        ? undefined
        : { ...this.creator.fieldsOf(call, where), one_shot: true };
    const ref =
      typeof where === 'string'
        ? refOf(call, { session_id: where })
        : await this.creator.refFor(call, where.id);
    const runId = ownedId('run', origin.idempotency?.key ?? randomUnique(), ref.id);
    // Its images have no session to belong to yet, and count the same without their bytes.
    const request = {
      runId,
      options,
      labels,
      metadata,
      start,
      parent_run_id,
      replaces,
      input: await storedInput(given),
    };
    const asItWillBe = (session: Session): Session =>
      fresh && !session.record ? previewOf(ref.id, fresh) : session;

    const { journal } = await this.quotas.admit(call, 'runs', async (requireRoom) => {
      const account = caller.tenant.hasPrepaid
        ? await this.holdCredit(call, ref, request, asItWillBe)
        : undefined;
      try {
        // A run that would be refused must leave no session behind.
        const first = (session: Session): NewSessionEvent[] => {
          const events = this.requests.decide(caller.tenant, asItWillBe(session), request);
          requireRoom();
          // Other input may have images to store first.
          return typeof given === 'string' ? events : [];
        };
        const created = fresh && (await this.creator.create(call, ref, fresh, first));
        if (created?.appended.some(({ type }) => type === 'run.requested')) return created;
        const input =
          typeof given === 'string'
            ? request.input
            : await this.store(call, { session_id: ref.id }, given);
        return await this.access.change(call, { session_id: ref.id }, (session) => {
          const events = this.requests.decide(caller.tenant, session, { ...request, input });
          requireRoom();
          return events;
        });
      } catch (error) {
        // After a 503 the run may exist. If it does not, its hold expires.
        if (account && !hasCode(error, 'unavailable'))
          await this.funding.drop(account, runId).catch(() => undefined);
        throw error;
      }
    });
    const view = this.views.run(call, requireRun(journal.state, runId).record);
    call.accepted();
    // An interrupted run's executor may be dead, and the new run should not wait out its lease.
    void this.cancellation.finish(journal, origin).catch(() => undefined);
    return { journal, view };
  }

  /** Artifacts are stored only for a session that the caller may write to. */
  async store(call: Context, target: Target, input: Input): Promise<Utterance[]> {
    const { ref } = await this.access.read(call, target);
    return storedInput(input, (artifact) => this.log.artifacts.put(ref, artifact));
  }

  /** For a prepaid account, holds the worst case of the run's first call, and gives that account. */
  private async holdCredit(
    call: Context,
    ref: Ref,
    request: RunRequest,
    asItWillBe: (session: Session) => Session,
  ): Promise<Ref | undefined> {
    const { caller, origin } = call;
    const session = asItWillBe((await this.log.sessions.read(ref)).state);
    requireVisible(caller, session);
    const account = { tenant: ref.tenant, id: accountIdOf(ref.tenant, session.record?.user_id) };
    if (
      session.runs.has(request.runId) ||
      !(await this.funding.isPrepaid(caller.tenant, account.id))
    )
      return undefined;
    const run = previewRun(session, this.requests.decide(caller.tenant, session, request));
    const { config, options } = routeInputs(call.config, session.runtime, run);
    const worst = dearestCall(config, options, estimateInputTokens(session, run));
    await this.funding.hold(
      account,
      request.runId,
      worst,
      new Date(Date.now() + config.billing.hold_ttl_ms).toISOString(),
      origin,
    );
    return account;
  }
}
