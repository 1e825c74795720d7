import { Injectable } from '@nestjs/common';
import { hasScope, isEndUser, Tokens, type Context } from '@runnel/access';
import type {
  Failure,
  RunRecord,
  RunView,
  SessionEvent,
  SessionRecord,
  SessionView,
} from '@runnel/contracts';
import { blockersOf } from '../domain/sessions/schedule';
import type { Session } from '../domain/sessions/session';
import { forEndUser, runForEndUser, sessionForEndUser } from '../domain/users/end-user-views';

/** Shows records as this caller may see them, with the URLs of their streams. */
@Injectable()
export class Views {
  constructor(private readonly tokens: Tokens) {}

  events({ caller }: Context, events: SessionEvent[]): SessionEvent[] {
    return isEndUser(caller) ? events.map(forEndUser) : events;
  }

  session(
    { caller, gatewayUrl }: Context,
    record: SessionRecord,
    warnings: Failure[] = [],
  ): SessionView {
    return {
      ...(isEndUser(caller) ? sessionForEndUser(record) : record),
      ...(warnings.length > 0 && { warnings: [...(record.warnings ?? []), ...warnings] }),
      stream_url: `${gatewayUrl}/v1/sessions/${encodeURIComponent(record.id)}/stream`,
    };
  }

  /** `session` tells what a pending run waits behind. */
  run(call: Context, record: RunRecord, session?: Session): RunView {
    const run = session?.runs.get(record.id);
    return {
      ...(isEndUser(call.caller) ? runForEndUser(record) : record),
      blocked_by: session && run ? blockersOf(session, run) : [],
      stream_url: this.streamUrl(call, record.id),
    };
  }

  streamUrl({ caller, config, gatewayUrl }: Context, runId: string): string {
    const token = this.tokens.sign({
      ...(caller.keyId === undefined ? { tenant: caller.tenant.id } : { key: caller.keyId }),
      scope: hasScope(caller, 'write') ? 'write' : 'read',
      user: caller.userId,
      run: runId,
      ...(caller.userId === undefined
        ? { issuedAt: Date.now() }
        : { generation: caller.generation }),
      // No key stands behind such a user's URL, so only the sign-in's own end can close it.
      until: Math.min(
        Date.now() + config.streams.token_ttl_ms,
        (caller.keyId === undefined ? caller.expiresAt : undefined) ?? Infinity,
      ),
    });
    return `${gatewayUrl}/v1/runs/${runId}/stream?token=${token}`;
  }
}
