import { Injectable } from '@nestjs/common';
import { Cancellation, type Outcome } from '@runnel/commands';
import {
  NewSession,
  RunView,
  type NewRun,
  type NewSessionEvent,
  type Ref,
  type SessionEvent,
} from '@runnel/contracts';
import { ownedId, previewOf, requireRun, type CreateSession, type Session } from '@runnel/domain';
import { EventLog, type SessionJournal } from '@runnel/event-log';
import { randomUnique, requireVisible, RunRequests } from '@runnel/platform';
import type { Context } from '../runner/call';
import { Views } from '../runner/views';
import { Attachments } from '../sessions/attachments';
import { Quotas } from '../sessions/quotas';
import { refOf, SessionAccess } from '../sessions/session-access';
import { SessionCreator } from '../sessions/session-creator';
import { OptionChecks } from './option-checks';
import { RunCredit } from './run-credit';
import { parseInput, type ParsedInput } from './run-input';
import { requireUserRun } from './user-runs';

/** Accepts a run, in a session that exists or in a new one that ends with it. */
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
    private readonly log: EventLog,
    private readonly views: Views,
  ) {}

  async start(
    call: Context,
    where: string | NewSession,
    run: Omit<NewRun, 'wait_ms'>,
  ): Promise<{ journal: SessionJournal; view: RunView }> {
    const { input: given, labels, metadata, start, parent_run_id, replaces, ...asked } = run;
    const { caller, user, origin, config } = call;
    const options = await this.checks.check(call, asked);
    const fresh = typeof where === 'string' ? undefined : await this.creator.fieldsOf(call, where);
    const ref =
      typeof where === 'string'
        ? refOf(call, { session_id: where })
        : await this.creator.refFor(call, where.id);
    const runId = ownedId('run', origin.idempotency?.key ?? randomUnique(), ref.id);
    const input = await parseInput(given, config.limits);
    const request = {
      runId,
      options,
      user,
      keyOptions: call.vouched.options,
      labels,
      metadata,
      start,
      parent_run_id,
      replaces,
      input: input.messages,
    };
    const oneShot = fresh && { ...fresh.values, one_shot: true };
    const orPreview = (session: Session): Session =>
      oneShot && !session.record ? previewOf(ref.id, oneShot, origin.actor) : session;
    const decide = (session: Session): Promise<NewSessionEvent[]> => {
      requireUserRun(call, session, request.input, options.tools);
      return this.requests.decide(caller.tenant, session, request);
    };

    const { journal } = await this.quotas.admit(call, 'runs', async (requireRoom) => {
      const admitted = async (session: Session): Promise<NewSessionEvent[]> => {
        const events = await decide(orPreview(session));
        requireRoom();
        return events;
      };
      let account: Ref | undefined;
      if (this.credit.applies(call)) {
        const session = orPreview((await this.log.sessions.read(ref)).state);
        requireVisible(caller, session);
        account = await this.credit.hold(call, session, runId, () => admitted(session));
      }
      try {
        return await this.append(call, ref, oneShot, input, admitted);
      } catch (error) {
        await this.credit.release(account, runId, error);
        throw error;
      }
    });

    const { record } = requireRun(journal.state, runId);
    const view = this.views.run(call, {
      ...record,
      warnings: [...record.warnings, ...(fresh?.warnings ?? [])],
    });
    call.accepted();
    // An interrupted run's executor may be dead, and the new run should not wait out its lease.
    void this.cancellation.finish(journal, origin).catch(() => undefined);
    return { journal, view };
  }

  private async append(
    call: Context,
    ref: Ref,
    oneShot: CreateSession | undefined,
    input: ParsedInput,
    decide: (session: Session) => Promise<NewSessionEvent[]>,
  ): Promise<Outcome<Session, SessionEvent>> {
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
}
