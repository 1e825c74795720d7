import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import {
  asAccessDenied,
  isEndUser,
  isStillValid,
  Tenants,
  tokenRevoked,
  Users,
  type Caller,
} from '@runnel/access';
import { isRevoked, type Revocations, type Tenant } from '@runnel/access/domain';
import {
  limitPerUser,
  Name,
  RunnelError,
  type StreamRequest,
  type TenantEvent,
  type UserEvent,
} from '@runnel/contracts';
import type { Following } from '@runnel/event-log';
import { MEASURES, Metrics, Settings, SpanKind, type Tracer } from '@runnel/host';
import { requireVisible, sessionOfRun } from '@runnel/sessions';
import { runNotFound, sessionNotFound } from '@runnel/sessions/domain';
import { Viewer } from './domain/viewer';
import { SessionFeeds } from './session-feeds';
import { ViewerStream, type StreamHooks } from './viewer-stream';

interface TenantStreams {
  following: Following<Tenant, TenantEvent>;
  open: Map<ViewerStream, Caller>;
  countsByUser: Map<string, number>;
}

/** All the open streams of this process, whatever their protocol. */
@Injectable()
export class Streams implements OnModuleDestroy {
  private readonly byTenant = new Map<string, TenantStreams>();
  private readonly heartbeat: NodeJS.Timeout;
  private stopped = false;

  constructor(
    private readonly feeds: SessionFeeds,
    private readonly users: Users,
    private readonly tenants: Tenants,
    private readonly settings: Settings,
    private readonly metrics: Metrics,
  ) {
    this.heartbeat = setInterval(() => {
      for (const streams of this.byTenant.values()) {
        closeInvalid(streams);
        for (const stream of streams.open.keys()) stream.heartbeat();
      }
    }, settings.get().streams.heartbeat_ms).unref();
  }

  /** A session's stream follows every run and stays open. A run's stream ends with that run. */
  async open(
    caller: Caller,
    request: StreamRequest,
    tracer: Tracer,
    traceparent?: string,
  ): Promise<ViewerStream> {
    const openedAt = performance.now();
    const { run_id: runId } = request;
    const endsWithRun = request.session_id === undefined;
    const isWhole = endsWithRun && (request.cursor ?? request.after) === undefined;
    const ref = { tenant: caller.tenant.id, id: targetOf(caller, request) };
    const handle = await this.feeds.join(ref, isWhole ? runId : undefined);
    let revocations: Following<Revocations, UserEvent> | undefined;
    let opened: ViewerStream | undefined;
    try {
      const { session } = handle.feed;
      if (!endsWithRun) requireVisible(caller, session);
      if (runId !== undefined) requireVisible(caller, session, runId);
      const userId = isEndUser(caller) ? (session.record?.user_id ?? undefined) : undefined;
      if (userId !== undefined) {
        const user = { tenant: ref.tenant, id: userId };
        const following = this.users.followers.follow(user, () => {
          if (isRevoked(caller, following.journal.state)) opened?.close('revoked');
        });
        revocations = following;
        await this.users.confirm(following.journal);
        if (isRevoked(caller, following.journal.state)) throw tokenRevoked(ref.tenant, userId);
      }
      const viewer = new Viewer(handle.feed, {
        ...request,
        endsWithRun,
        isEndUser: isEndUser(caller),
      });
      // A replay of a run that has ended waits for nothing, and says nothing of how streams fare.
      const counts = !endsWithRun || session.runs.get(runId ?? '')?.endedAt === undefined;
      const streams = this.admit(caller, userId);
      const span = tracer.start('stream', {
        parent: session.runs.get(runId ?? '')?.traceparent ?? traceparent,
        kind: SpanKind.SERVER,
        startTime: performance.timeOrigin + openedAt,
        enabled: this.settings.of(caller.tenant).telemetry_enabled,
        isEntry: runId === undefined,
        attributes: { 'runnel.tenant': caller.tenant.id, 'runnel.run.id': runId },
      });
      const hooks: StreamHooks = {
        bufferBytes: this.settings.get().streams.buffer_bytes,
        onFirstToken: () => {
          // A session's stream may be open long before anyone asks for a token.
          if (!endsWithRun || !counts) return;
          const seconds = (performance.now() - openedAt) / 1000;
          this.metrics.ttft.observe(seconds);
          span.set({ [MEASURES.ttft]: seconds });
        },
        onClose: (closed) => {
          const outcome = closed === 'disconnected' && !endsWithRun ? 'session_left' : closed;
          if (counts) this.metrics.streams.inc({ outcome });
          span.set({ runnel_stream_outcome: outcome });
          span.end();
          revocations?.close();
          this.forget(streams, stream, userId);
        },
      };
      const stream = new ViewerStream(handle, viewer, hooks);
      streams.open.set(stream, caller);
      count(streams, userId, 1);
      opened = stream;
      return stream;
    } catch (error) {
      revocations?.close();
      handle.release();
      throw error;
    }
  }

  /** Viewers resume on another replica by their cursors. */
  onModuleDestroy(): void {
    this.stopped = true;
    clearInterval(this.heartbeat);
    for (const { open } of this.byTenant.values())
      for (const stream of open.keys()) stream.close('shutdown');
  }

  private admit({ tenant: { id } }: Caller, userId: string | undefined): TenantStreams {
    if (this.stopped) throw new RunnelError('unavailable', 'This replica is stopping. Reconnect.');
    const streams: TenantStreams = this.byTenant.get(id) ?? {
      open: new Map(),
      countsByUser: new Map(),
      following: this.tenants.followers.follow({ tenant: id, id }, () => {
        closeInvalid(streams);
      }),
    };
    this.byTenant.set(id, streams);
    const { limits } = this.settings.get();
    const perUser = limitPerUser(limits, 'open_streams') ?? Infinity;
    if (userId !== undefined && (streams.countsByUser.get(userId) ?? 0) >= perUser) {
      throw new RunnelError(
        'max_streams_exceeded',
        `The user is at limits.open_streams_per_user (${perUser}). Close one.`,
      );
    }
    const limit = limits.open_streams;
    if (streams.open.size < limit) return streams;
    throw new RunnelError(
      'max_streams_exceeded',
      `The tenant is at limits.open_streams (${limit}). Close one.`,
    );
  }

  private forget(streams: TenantStreams, stream: ViewerStream, userId: string | undefined): void {
    streams.open.delete(stream);
    count(streams, userId, -1);
    if (streams.open.size > 0) return;
    this.byTenant.delete(streams.following.journal.ref.id);
    streams.following.close();
  }
}

function count({ countsByUser }: TenantStreams, userId: string | undefined, change: number): void {
  if (userId === undefined) return;
  const total = (countsByUser.get(userId) ?? 0) + change;
  if (total > 0) countsByUser.set(userId, total);
  else countsByUser.delete(userId);
}

function closeInvalid({ open, following }: TenantStreams): void {
  for (const [stream, caller] of open) {
    if (!isStillValid(caller, following.journal.state)) stream.close('revoked');
  }
}

function targetOf(caller: Caller, { session_id, run_id }: StreamRequest): string {
  if (session_id !== undefined) {
    if (!Name.safeParse(session_id).success) throw sessionNotFound(session_id);
    if (caller.runId !== undefined) throw asAccessDenied(sessionNotFound(session_id));
    return session_id;
  }
  if (run_id === undefined)
    throw new RunnelError('invalid_request', 'session_id or run_id is required');
  if ((caller.runId ?? run_id) !== run_id) throw asAccessDenied(runNotFound(run_id));
  return sessionOfRun(run_id);
}
