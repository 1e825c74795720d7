import { Injectable } from '@nestjs/common';
import { randomUnique, type Context } from '@runnel/access';
import { RunCredit, type PlannedCall } from '@runnel/billing';
import {
  ownedId,
  type Config,
  type Failure,
  type NewRun,
  type NewSession,
  type NewSessionEvent,
  type Ref,
  type RunView,
  type SessionEvent,
} from '@runnel/contracts';
import type { Outcome } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { candidatesFor, routeInputs } from '@runnel/routing/domain';
import {
  Attachments,
  Cancellation,
  parseInput,
  refOf,
  requireVisible,
  SessionAccess,
  Sessions,
  Views,
  type ParsedInput,
  type SessionJournal,
} from '@runnel/sessions';
import {
  accountIdOf,
  estimateInputTokens,
  hasOwnKey,
  previewRun,
  previewSession,
  requireRun,
  stickyUnder,
  type CreateSession,
  type Run,
  type Session,
} from '@runnel/sessions/domain';
import { OptionChecks } from './option-checks';
import { Quotas, type Reservation } from './quotas';
import { RunRequests, type RunRequest } from './run-requests';
import { SessionCreator } from './session-setup/session-creator';
import { requireUserRun } from './user-runs';

type AskedRun = Omit<NewRun, 'wait_ms'>;

/** A request for a run, checked as far as it can be without its session. */
interface Start {
  call: Context;
  ref: Ref;
  request: RunRequest;
  input: ParsedInput;
  /** The session to make, for a run that brings its own. */
  oneShot: CreateSession | undefined;
  warnings: Failure[];
}

/** Accepts a run, in a session that exists or in a new one that ends with the run. */
@Injectable()
export class RunStarter {
  constructor(
    private readonly access: SessionAccess,
    private readonly creator: SessionCreator,
    private readonly checks: OptionChecks,
    private readonly requests: RunRequests,
    private readonly credit: RunCredit,
    private readonly attachments: Attachments,
    private readonly cancellation: Cancellation,
    private readonly quotas: Quotas,
    private readonly sessions: Sessions,
    private readonly settings: Settings,
    private readonly views: Views,
  ) {}

  async start(
    call: Context,
    where: string | NewSession,
    run: AskedRun,
  ): Promise<{ journal: SessionJournal; view: RunView }> {
    const start = await this.check(call, where, run);
    const { runId } = start.request;
    this.settings.overrides.rememberFor(runId);

    using reservation = await this.quotas.reserve(call, 'runs');
    const account = await this.holdCredit(start, reservation);
    const outcome = await this.append(start, reservation).catch(async (error: unknown) => {
      await this.credit.release(account, runId, error);
      throw error;
    });
    reservation.use(outcome);
    call.accepted();

    const { journal } = outcome;
    const { record } = requireRun(journal.state, runId);
    const view = this.views.run(call, {
      ...record,
      warnings: [...record.warnings, ...start.warnings],
    });
    // An interrupted run's executor may be dead, and the new run should not wait out its lease.
    void this.cancellation.finish(journal, call.origin).catch(() => undefined);
    return { journal, view };
  }

  private async check(call: Context, where: string | NewSession, run: AskedRun): Promise<Start> {
    const { input: given, labels, metadata, start, parent_run_id, replaces, ...asked } = run;
    const options = await this.checks.check(call, asked);
    const fresh = typeof where === 'string' ? undefined : await this.creator.fieldsOf(call, where);
    const ref =
      typeof where === 'string'
        ? refOf(call, { session_id: where })
        : await this.creator.refFor(call, where.id);
    const input = await parseInput(given, call.config.limits);
    const request = {
      runId: ownedId('run', call.origin.idempotency?.key ?? randomUnique(), ref.id),
      options,
      user: call.user,
      keyOptions: call.vouched.options,
      labels,
      metadata,
      start,
      parent_run_id,
      replaces,
      input: input.messages,
    };
    const oneShot = fresh && { ...fresh.values, one_shot: true };
    return { call, ref, request, input, oneShot, warnings: fresh?.warnings ?? [] };
  }

  /** For a prepaid account, holds what the first model call could cost, and gives that account. */
  private async holdCredit(start: Start, reservation: Reservation): Promise<Ref | undefined> {
    const { caller, config, origin } = start.call;
    const { runId } = start.request;
    const payment = { tenant: caller.tenant, config, origin };
    if (!this.credit.applies(payment)) return undefined;
    const session = sessionOf(start, (await this.sessions.read(start.ref)).state);
    requireVisible(caller, session);
    const accountId = accountIdOf(caller.tenant.id, session.record?.user_id);
    if (session.runs.has(runId) || !(await this.credit.isNeeded(payment, accountId)))
      return undefined;
    const run = previewRun(session, await this.decide(start, reservation, session));
    return this.credit.holdFirstCall(payment, accountId, runId, firstCallOf(config, session, run));
  }

  private async append(
    start: Start,
    reservation: Reservation,
  ): Promise<Outcome<Session, SessionEvent>> {
    const { call, ref, oneShot, input } = start;
    const decide = (session: Session): Promise<NewSessionEvent[]> =>
      this.decide(start, reservation, session);
    const hasImages = input.images.length > 0;
    if (oneShot) {
      // The run is decided on first, so that a refusal leaves no session behind. Its images need the session to exist.
      const created = await this.creator.create(call, ref, oneShot, async (session) => {
        const events = await decide(session);
        return hasImages ? [] : events;
      });
      if (created.appended.some(({ type }) => type === 'run.requested')) return created;
    }
    const target = { session_id: ref.id };
    if (hasImages) await this.access.read(call, target);
    return this.attachments.withImages(ref, input, () => this.access.change(call, target, decide));
  }

  /** The events that accept the run into a session as it stands, or the refusal. */
  private async decide(
    start: Start,
    reservation: Reservation,
    stored: Session,
  ): Promise<NewSessionEvent[]> {
    const { call, request } = start;
    const session = sessionOf(start, stored);
    requireUserRun(call, session, request.input, request.options.tools);
    const events = await this.requests.decide(call.caller.tenant, session, request);
    reservation.requireRoom();
    return events;
  }
}

/** A one-shot run is decided on before its session exists. */
function sessionOf({ call, ref, oneShot }: Start, stored: Session): Session {
  return oneShot && !stored.record ? previewSession(ref.id, oneShot, call.origin.actor) : stored;
}

function firstCallOf(settings: Config, session: Session, run: Run): PlannedCall {
  const { config, options, intent } = routeInputs(settings, session.runtime, run);
  const candidates = candidatesFor(config, options, stickyUnder(intent, session.served));
  return {
    candidates: candidates.map(({ id, model }) => ({
      id,
      model,
      onOwnKey: hasOwnKey(session.runtime, id),
    })),
    inputTokens: estimateInputTokens(session, run),
    maxOutputTokens: options.max_output_tokens,
  };
}
