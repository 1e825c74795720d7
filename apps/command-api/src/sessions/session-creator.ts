import { Injectable } from '@nestjs/common';
import { Commands, idempotencyConflict } from '@runnel/commands';
import { RunnelError, type Idempotency, type NewSession, type Ref } from '@runnel/contracts';
import { createSession, requireAgent, sessionNotFound, type CreateSession } from '@runnel/domain';
import { EventLog, type SessionJournal } from '@runnel/event-log';
import { randomUnique } from '@runnel/platform';
import type { Context } from '../operations/call';
import { OptionChecks } from './check-options';
import { Quotas } from './quotas';

interface Creation {
  /** Adds what a caller cannot give, and may store artifacts under the new id. */
  extra?: (ref: Ref) => Promise<Partial<CreateSession>> | Partial<CreateSession>;
  /** May refuse. A repeat of a command that was accepted never gets here. */
  beforeCreating?: (id: string) => void;
}

/** Makes a session, for each of the three commands that do. */
@Injectable()
export class SessionCreator {
  constructor(
    private readonly log: EventLog,
    private readonly commands: Commands,
    private readonly quotas: Quotas,
    private readonly checks: OptionChecks,
  ) {}

  async create(
    call: Context,
    { id, ...fields }: NewSession,
    { extra, beforeCreating }: Creation = {},
  ): Promise<{ journal: SessionJournal; created: boolean }> {
    const { caller, origin } = call;
    if (caller.userId !== undefined && (fields.user_id ?? caller.userId) !== caller.userId) {
      throw new RunnelError('forbidden', "user_id must be the token's own user, or be left out.");
    }
    if (fields.agent_id !== undefined) requireAgent(caller.tenant, fields.agent_id);
    this.checks.check(call, fields.run_defaults);
    const tenant = caller.tenant.id;
    // A one-shot command makes a run under the same key, so the session's is kept apart from it.
    const idempotency = origin.idempotency && {
      ...origin.idempotency,
      key: `s${origin.idempotency.key}`,
    };
    if (idempotency) await this.guardKey(tenant, idempotency, id !== undefined);
    const ref = { tenant, id: id ?? idFor(idempotency) };
    const command = {
      ...(await extra?.(ref)),
      ...fields,
      ...(caller.userId && { user_id: caller.userId }),
    };

    const { journal, appended } = await this.quotas.admit(call, 'sessions', (requireRoom) =>
      this.commands.sessions.execute(
        ref,
        (session) => {
          const isAnothers =
            session.record &&
            caller.userId !== undefined &&
            session.record.user_id !== caller.userId;
          if (isAnothers) throw sessionNotFound(ref.id);
          const events = createSession(session, command);
          if (events.length === 0) return events;
          requireRoom();
          beforeCreating?.(ref.id);
          return events;
        },
        { ...origin, idempotency },
      ),
    );
    return { journal, created: appended.length > 0 };
  }

  /** Two bodies that name different ids never meet in one session, so the key is checked apart. */
  private async guardKey(
    tenant: string,
    idempotency: Idempotency,
    choseId: boolean,
  ): Promise<void> {
    const { claims, sessions } = this.log;
    if (choseId && (await sessions.read({ tenant, id: idFor(idempotency) })).state.record) {
      throw idempotencyConflict();
    }
    const body = choseId
      ? await claims.claim(tenant, idempotency)
      : await claims.bodyOf(tenant, idempotency.key);
    if (body !== undefined && body !== idempotency.body) throw idempotencyConflict();
  }
}

function idFor(idempotency: Idempotency | undefined): string {
  return `ses_${idempotency?.key.slice(1, 17) ?? randomUnique()}`;
}
