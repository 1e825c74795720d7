import { Injectable } from '@nestjs/common';
import { hasScope, isEndUser, Tokens, type Context } from '@runnel/access';
import {
  isAttachment,
  type Failure,
  type Message,
  type RunRecord,
  type RunView,
  type Scope,
  type SessionEvent,
  type SessionRecord,
  type SessionView,
} from '@runnel/contracts';
import { blockersOf } from '../domain/sessions/schedule';
import type { Session } from '../domain/sessions/session';
import { forEndUser, runForEndUser, sessionForEndUser } from '../domain/users/end-user-views';

const DAY_MS = 86_400_000;

export type Reader = Pick<Context, 'caller' | 'config' | 'gatewayUrl'>;

export function attachmentPath(
  sessionId: string,
  messageId: string,
  part: number | string,
): string {
  return `/v1/attachments/${Buffer.from(sessionId).toString('base64url')}/${messageId}/${part}`;
}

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

  /** A message with an address for each attachment that the session holds, which a page can load without a header. */
  message<Shown extends Message>(reader: Reader, sessionId: string, message: Shown): Shown {
    if (!message.content.some(isAttachment)) return message;
    const content = message.content.map((part, at) => {
      if (!isAttachment(part) || part.url) return part;
      const path = attachmentPath(sessionId, message.id, at);
      // The address stays the same for a day, so that a browser's cache can keep the bytes.
      const token = this.tokenFor(reader, path, 'read', Math.ceil(Date.now() / DAY_MS) * DAY_MS);
      return { ...part, url: `${reader.gatewayUrl}${path}?token=${token}` };
    });
    return { ...message, content };
  }

  streamUrl(call: Context, runId: string): string {
    const token = this.tokenFor(call, runId, hasScope(call.caller, 'write') ? 'write' : 'read');
    return `${call.gatewayUrl}/v1/runs/${runId}/stream?token=${token}`;
  }

  /** A token that opens one run's stream or one attachment, and nothing else. */
  private tokenFor(
    { caller, config }: Reader,
    target: string,
    scope: Scope,
    from?: number,
  ): string {
    const issued = from === undefined ? { issuedAt: Date.now() } : {};
    return this.tokens.sign({
      ...(caller.keyId === undefined ? { tenant: caller.tenant.id } : { key: caller.keyId }),
      scope,
      user: caller.userId,
      run: target,
      ...(caller.userId === undefined ? issued : { generation: caller.generation }),
      // No key stands behind such a user's URL, so only the sign-in's own end can close it.
      until: Math.min(
        (from ?? Date.now()) + config.streams.token_ttl_ms,
        (caller.keyId === undefined ? caller.expiresAt : undefined) ?? Infinity,
      ),
    });
  }
}
