import { Injectable } from '@nestjs/common';
import { randomUnique, type Context } from '@runnel/access';
import { RunCredit, type PlannedCall } from '@runnel/billing';
import {
  ownedId,
  RunnelError,
  type Config,
  type Failure,
  type NewRun,
  type NewSession,
  type NewSessionEvent,
  type Ref,
  type RunRecord,
  type RunView,
  type SessionEvent,
} from '@runnel/contracts';
import type { Outcome } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { limitsOf } from '@runnel/providers';
import { candidatesFor, routeInputs } from '@runnel/routing/domain';
import {
  Attachments,
  Cancellation,
  NearExecutor,
  refOf,
  requireVisible,
  SessionAccess,
  Sessions,
  TRUSTED_MS,
  Views,
  type Offer,
  type ParsedInput,
  type SessionJournal,
} from '@runnel/sessions';
import {
  accountIdOf,
  estimatePrompt,
  evolveRunRecord,
  hasOwnKey,
  previewRun,
  previewSession,
  recorded,
  requireRun,
  stickyUnder,
  withSigned,
  type CreateSession,
  type Run,
  type Session,
} from '@runnel/sessions/domain';
import { OptionChecks } from './option-checks';
import { Quotas, type Reservation } from './quotas';
import type { RunRequest } from './run-request';
import { RunRequests } from './run-requests';
import { SessionCreator } from './session-setup/session-creator';
import { requireUserRun } from './user-runs';

type AskedRun = Omit<NewRun, 'wait_ms' | 'include'> & {
  compacts?: true;
  titles?: true;
  records?: true;
};

/** A request for a run, checked as far as it can be without its session. */
interface Start {
  call: Context;
  ref: Ref;
  request: RunRequest;
  input: ParsedInput;
  /** The session to make, for a run that brings its own. */
  oneShot: CreateSession | undefined;
  /** The session's id was drawn just now, so nothing can stand under it. */
  hasUnusedId: boolean;
  warnings: Failure[];
  /** The claim of this process's executor, which goes with the latest decision. */
  offer?: Offer;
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
    private readonly near: NearExecutor,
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
    await this.requireRoomOrRepeat(start);
    this.settings.overrides.rememberFor(runId);

    using reservation = await this.quotas.reserve(call, 'runs');
    const account = await this.holdCredit(start, reservation);
    const outcome = await this.append(start, reservation).catch(async (error: unknown) => {
      start.offer?.settle();
      await this.credit.release(account, runId, error);
      throw error;
    });
    start.offer?.settle(outcome);
    const { journal } = outcome;
    const steered = journal.state.steered.get(runId);
    // A scheduled run is held for when it starts, so that it keeps no credit from others meanwhile.
    if (steered ?? run.start_at) await this.credit.release(account, runId);
    if (!steered && !run.records) reservation.use(outcome);
    call.accepted();
    const { record } = steered ?? asAccepted(outcome, start) ?? requireRun(journal.state, runId);
    const view = this.views.run(
      call,
      {
        ...record,
        warnings: [...record.warnings, ...start.warnings],
      },
      journal.state,
    );
    // An interrupted run's executor may be dead, and the new run should not wait out its lease.
    void this.cancellation.finish(journal, call.origin).catch(() => undefined);
    return { journal, view };
  }

  private async check(call: Context, where: string | NewSession, run: AskedRun): Promise<Start> {
    const {
      input: given,
      labels,
      metadata,
      start,
      parent_run_id,
      replaces,
      agent_id,
      compacts,
      titles,
      records,
      start_at,
      ...asked
    } = run;
    requireWholeRequest(call, run);
    const options = await this.checks.check(call, asked);
    const fresh = typeof where === 'string' ? undefined : await this.creator.fieldsOf(call, where);
    const ref =
      typeof where === 'string'
        ? refOf(call, { session_id: where })
        : await this.creator.refFor(call, where.id);
    const input = await this.attachments.parse(call, given ?? []);
    const { vouched } = call;
    const messages = input.messages.map((message, at) => {
      const signed = vouched.signed?.get(at);
      return signed ? withSigned(message, signed) : message;
    });
    const request = {
      runId: ownedId('run', call.origin.idempotency?.key ?? randomUnique(), ref.id),
      options,
      user: call.user,
      vouched,
      labels,
      metadata,
      start,
      parent_run_id,
      replaces,
      compacts,
      titles,
      records,
      start_at,
      agentId: agent_id ?? vouched.agentId,
      input: (given ?? compacts) ? messages : undefined,
    };
    const oneShot = fresh && { ...fresh.values, one_shot: !vouched.keepsSession };
    const hasUnusedId = typeof where !== 'string' && !where.id && !call.origin.idempotency;
    return { call, ref, request, input, oneShot, hasUnusedId, warnings: fresh?.warnings ?? [] };
  }

  /** A full log takes no new run, but still answers a keyed repeat of one that it has. */
  private async requireRoomOrRepeat({ call, ref, request: { runId } }: Start): Promise<void> {
    const { room } = this.sessions.broker;
    if (!call.origin.idempotency || !room.shortage()) return;
    const { runs, steered } = (await this.sessions.read(ref)).state;
    if (!runs.has(runId) && !steered.has(runId)) room.requireForNewWork();
  }

  /** For a prepaid account, holds what the first model call could cost, and gives that account. */
  private async holdCredit(start: Start, reservation: Reservation): Promise<Ref | undefined> {
    const { caller, config, origin } = start.call;
    const { runId } = start.request;
    const payment = { tenant: caller.tenant, config, origin };
    if (start.request.records || !this.credit.applies(payment)) return undefined;
    const session = sessionOf(start, (await this.sessions.read(start.ref)).state);
    requireVisible(caller, session);
    const accountId = accountIdOf(caller.tenant.id, session.record?.user_id);
    if (
      session.runs.has(runId) ||
      session.steered.has(runId) ||
      !(await this.credit.isNeeded(payment, accountId))
    )
      return undefined;
    const events = await this.decide(start, reservation, session);
    // Steered input is paid for by the run that takes it.
    if (isSteering(events)) return undefined;
    const run = previewRun(session, events);
    return this.credit.holdFirstCall(payment, accountId, runId, firstCallOf(config, session, run));
  }

  private async append(
    start: Start,
    reservation: Reservation,
  ): Promise<Outcome<Session, SessionEvent>> {
    const { call, ref, oneShot, input } = start;
    const decide = (session: Session): Promise<NewSessionEvent[]> =>
      this.decideAndClaim(start, reservation, session);
    const hasLarge = input.large.length > 0;
    if (oneShot) {
      // The run is decided on first, so that a refusal leaves no session behind. Its attachments need the session to exist.
      const created = await this.creator.create(call, ref, oneShot, async (session) => {
        if (!hasLarge) return decide(session);
        await this.decide(start, reservation, session);
        return [];
      });
      if (created.appended.some(({ type }) => type === 'run.requested')) return created;
    }
    const target = { session_id: ref.id };
    if (hasLarge) await this.access.read(call, target);
    return this.attachments.withStored(ref, input, () => this.access.change(call, target, decide));
  }

  private async decideAndClaim(
    start: Start,
    reservation: Reservation,
    stored: Session,
  ): Promise<NewSessionEvent[]> {
    const { call, ref, request } = start;
    start.offer?.settle();
    start.offer = undefined;
    // Another writer has come between the request and its claim.
    if (stored.runs.has(request.runId)) return [];
    const session = sessionOf(start, stored);
    const events = await this.decide(start, reservation, session);
    start.offer = await this.near.offer?.({
      ref,
      session,
      events,
      tenant: call.caller.tenant,
      config: call.config,
      actor: call.origin.actor,
      isCurrent: start.hasUnusedId || this.sessions.isCurrent(ref, TRUSTED_MS),
    });
    return [...events, ...(start.offer?.events ?? [])];
  }

  /** The events that accept the run into a session as it stands, or the refusal. */
  private async decide(
    start: Start,
    reservation: Reservation,
    stored: Session,
  ): Promise<NewSessionEvent[]> {
    const { call, request } = start;
    const session = sessionOf(start, stored);
    requireUserRun(call, session, request.input ?? [], request.options.tools);
    const events = await this.requests.decide(call.caller.tenant, session, request);
    if (request.records)
      return [
        ...events,
        recorded(request.runId, accountIdOf(call.caller.tenant.id, session.record?.user_id)),
      ];
    if (!isSteering(events)) reservation.requireRoom();
    return events;
  }
}

function requireWholeRequest(
  { user }: Context,
  { input, prompt, agent_id, parent_run_id, compacts, start, start_at, replaces }: AskedRun,
): void {
  if (start_at !== undefined && (start === false || (parent_run_id ?? replaces) !== undefined))
    throw new RunnelError(
      'invalid_request',
      'start_at cannot go with start: false, parent_run_id or replaces',
    );
  // The input stands in the transcript, where a user token would read the application's template.
  if (input === undefined && !compacts && (!prompt || user))
    throw new RunnelError('invalid_request', 'input is required');
  if (agent_id !== undefined && parent_run_id === undefined)
    throw new RunnelError(
      'invalid_request',
      "agent_id is for a run with a parent_run_id. Other runs have their session's agent.",
    );
}

/** The answer is the same whether or not a claim went with the command. */
function asAccepted(
  { appended }: Outcome<Session, SessionEvent>,
  { offer }: Start,
): { record: RunRecord } | undefined {
  const requested = offer && appended.find((event) => event.type === 'run.requested');
  return requested && { record: evolveRunRecord(undefined, requested) };
}

const isSteering = (events: NewSessionEvent[]): boolean =>
  events.some(({ type }) => type === 'run.steered');

/** A one-shot run is decided on before its session exists. */
function sessionOf({ call, ref, oneShot }: Start, stored: Session): Session {
  return oneShot && !stored.record ? previewSession(ref.id, oneShot, call.origin.actor) : stored;
}

function firstCallOf(settings: Config, session: Session, run: Run): PlannedCall {
  const { config, options, intent } = routeInputs(settings, session.runtime, run);
  const candidates = candidatesFor(config, options, stickyUnder(intent, session.served));
  const [first] = candidates;
  const prompt = estimatePrompt(
    session,
    run,
    limitsOf(settings, first?.id ?? null, first?.model ?? null),
  );
  return {
    candidates: candidates.map(({ id, model }) => ({
      id,
      model,
      onOwnKey: hasOwnKey(session.runtime, id),
    })),
    inputTokens: prompt.tokens,
    maxOutputTokens: prompt.maxOutputTokens,
  };
}
