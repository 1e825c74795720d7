import { Inject, Injectable } from '@nestjs/common';
import { OPERATIONS } from '@runnel/contracts';
import type { ErrorCode, JsonObject, Operation, OperationName } from '@runnel/contracts';
import {
  actorOf,
  Authenticator,
  bearerOf,
  cleanJson,
  Lifecycle,
  LOGGER,
  MEASURES,
  Metrics,
  RateLimit,
  Refusals,
  refuseStreamToken,
  requireScope,
  Settings,
  SpanKind,
  toRefusal,
  Tracer,
  validate,
} from '@runnel/platform';
import type { Caller, Logger, Span } from '@runnel/platform';
import { HANDLERS, type Context, type Handlers } from './call';
import { idempotencyOf } from './idempotency';
import { refuseUser } from './user-limits';

/** A request as its protocol has it. */
export interface Incoming {
  protocol: 'http' | 'grpc';
  header(name: string): string | undefined;
  /** Asked for only once the caller is known. */
  input(): JsonObject;
  /** The gateway's address, if the configuration names none. */
  ownUrl(): string;
  onGone(listener: () => void): void;
}

export interface Result {
  output: object;
  existed: boolean;
  traceparent: string;
}

/** The one path of every command and query: who is it, may they, is it valid, then the handler. */
@Injectable()
export class OperationRunner {
  constructor(
    @Inject(HANDLERS) private readonly handlers: Handlers,
    private readonly authenticator: Authenticator,
    private readonly rateLimit: RateLimit,
    private readonly refusals: Refusals,
    private readonly settings: Settings,
    private readonly lifecycle: Lifecycle,
    private readonly metrics: Metrics,
    private readonly tracer: Tracer,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  /** Rejects only with a `RunnelError`. */
  async run(name: OperationName, incoming: Incoming): Promise<Result> {
    const startedAt = performance.now();
    let span: Span | undefined;
    let caller: Caller | undefined;
    try {
      caller = await this.authenticator.authenticate(bearerOf(incoming.header('authorization')));
      span = this.tracer.start(name, {
        parent: incoming.header('traceparent'),
        kind: SpanKind.SERVER,
        startTime: performance.timeOrigin + startedAt,
        enabled: this.settings.get(caller.tenant.settings).telemetry_enabled,
        attributes: { 'runnel.tenant': caller.tenant.id, 'runnel.protocol': incoming.protocol },
      });
      await this.admit(OPERATIONS[name], caller);
      return await this.handle(name, incoming, caller, span, startedAt);
    } catch (error) {
      const refusal = toRefusal(error, this.logger, span?.traceId);
      span?.fail(refusal.code);
      this.logger.debug(
        { operation: name, code: refusal.code, trace_id: span?.traceId },
        'refused',
      );
      await this.refusals.record(name, refusal, caller);
      throw refusal;
    } finally {
      span?.end();
    }
  }

  private async admit({ scope, users, method }: Operation, caller: Caller): Promise<void> {
    refuseStreamToken(caller);
    if (!users) refuseUser(caller, 'do this');
    requireScope(caller, scope);
    if (method !== 'GET') await this.rateLimit.count(caller);
  }

  private async handle(
    name: OperationName,
    incoming: Incoming,
    caller: Caller,
    span: Span,
    startedAt: number,
  ): Promise<Result> {
    const operation: Operation = OPERATIONS[name];
    const config = this.settings.get(caller.tenant.settings);
    const given = cleanJson(incoming.input(), config.limits);
    const input = validate(operation.input, given, (field) => faultCode(name, field));
    const key = operation.keyed ? incoming.header('idempotency-key') : undefined;
    const { traceparent } = span;
    const { draining } = this.lifecycle;
    let waits: AbortController | undefined;
    const endWaits = (): void => waits?.abort();

    const call: Context & { input: JsonObject } = {
      input,
      caller,
      config,
      origin: {
        actor: actorOf(caller),
        traceparent,
        idempotency: key === undefined ? undefined : idempotencyOf(key, caller, name, input),
      },
      gatewayUrl: (config.gateway_url ?? incoming.ownUrl()).replace(/\/+$/, ''),
      existed: false,
      accepted: () => {
        const seconds = (performance.now() - startedAt) / 1000;
        this.metrics.commandLatency.observe(seconds);
        span.set({ [MEASURES.commandLatency]: seconds });
      },
      signal: () => {
        if (waits) return waits.signal;
        waits = new AbortController();
        incoming.onGone(endWaits);
        draining.addEventListener('abort', endWaits);
        if (draining.aborted) endWaits();
        return waits.signal;
      },
    };
    try {
      const handler = this.handlers[name] as (call: Context) => Promise<object>;
      return { output: await handler(call), existed: call.existed, traceparent };
    } finally {
      if (waits) draining.removeEventListener('abort', endWaits);
    }
  }
}

function faultCode(name: OperationName, field: PropertyKey | undefined): ErrorCode {
  if (field === 'scope' || field === 'scopes') return 'invalid_scope';
  return name.startsWith('List') || name === 'ExpireMemories'
    ? 'invalid_filter'
    : 'invalid_request';
}
