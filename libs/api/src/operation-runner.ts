import { Inject, Injectable } from '@nestjs/common';
import {
  actorOf,
  Authenticator,
  grantOf,
  RateLimit,
  Refusals,
  refuseStreamToken,
  requireScope,
  type Caller,
  type Context,
  type HeaderReader,
  type Vouched,
} from '@runnel/access';
import { requireUserFields, requireUserOperation } from '@runnel/access/domain';
import {
  OPERATIONS,
  type ErrorCode,
  type JsonObject,
  type Operation,
  type OperationName,
} from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import {
  asTyped,
  Lifecycle,
  LOGGER,
  MEASURES,
  Metrics,
  OVERRIDE_HEADER,
  Settings,
  SpanKind,
  toRefusal,
  Tracer,
  validate,
  type Logger,
  type Span,
} from '@runnel/host';
import { cleanJson, weightOf } from '@runnel/json';
import { pauseIfLarge } from '@runnel/pacing';
import { requireStorableFields } from '@runnel/sessions';
import { HANDLERS, type Handlers } from './handlers';
import { idempotencyOf } from './idempotency';
import { isNewWork } from './room-rules';
import { idsIn } from './span-ids';

/** A request as its protocol has it. */
export interface Incoming {
  protocol: 'http' | 'grpc';
  header: HeaderReader;
  /** Asked for only once the caller is known. */
  input(caller: Caller): JsonObject | Promise<JsonObject>;
  /** For a translation of another protocol's request, which has been authenticated already. */
  caller?: Caller;
  vouched?: Vouched;
  /** The gateway's address, if the configuration names none. */
  ownUrl(): string;
  onGone(listener: () => void): void;
}

export interface Result {
  output: object;
  caller: Caller;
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
    private readonly broker: Broker,
    private readonly metrics: Metrics,
    private readonly tracer: Tracer,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  /** Rejects only with a `RunnelError`. */
  run(name: OperationName, incoming: Incoming): Promise<Result> {
    return this.settings.overrides.forRequest(incoming.header(OVERRIDE_HEADER), () =>
      this.serve(name, incoming),
    );
  }

  private async serve(name: OperationName, incoming: Incoming): Promise<Result> {
    const startedAt = performance.now();
    let span: Span | undefined;
    let caller: Caller | undefined;
    try {
      caller = incoming.caller ?? (await this.authenticator.authenticate(incoming.header));
      span = this.tracer.start(name, {
        parent: incoming.header('traceparent'),
        kind: SpanKind.SERVER,
        isEntry: true,
        startTime: performance.timeOrigin + startedAt,
        enabled: this.settings.of(caller.tenant).telemetry_enabled,
        attributes: { 'runnel.tenant': caller.tenant.id, 'runnel.protocol': incoming.protocol },
      });
      await this.admit(name, caller, incoming);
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

  private async admit(name: OperationName, caller: Caller, { header }: Incoming): Promise<void> {
    const { scope, method }: Operation = OPERATIONS[name];
    const user = grantOf(caller);
    refuseStreamToken(caller);
    if (user) requireUserOperation(user, name);
    requireScope(caller, scope);
    if (isNewWork(name, Boolean(header('idempotency-key')))) this.broker.room.requireForNewWork();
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
    const config = this.settings.of(caller.tenant);
    const user = grantOf(caller);
    const given = await incoming.input(caller);
    const weight = weightOf(given);
    await pauseIfLarge(weight);
    const cleaned = cleanJson(given, config.limits) as JsonObject;
    requireStorableFields(cleaned, config.limits);
    await pauseIfLarge(weight);
    const typed = operation.method === 'GET' ? asTyped(operation.input, cleaned) : cleaned;
    const input = validate(operation.input, typed, (field) => faultCode(name, field));
    if (this.tracer.exporting) span.set(idsIn(name, input));
    if (user) requireUserFields(user, name, input);
    await pauseIfLarge(weight);
    const key = operation.keyed ? incoming.header('idempotency-key') : undefined;
    const { traceparent } = span;
    const { draining } = this.lifecycle;
    let waits: AbortController | undefined;
    const endWaits = (): void => waits?.abort();

    const call: Context & { input: JsonObject } = {
      input,
      caller,
      user,
      vouched: incoming.vouched ?? {},
      config,
      origin: {
        actor: actorOf(caller),
        traceparent,
        idempotency: key === undefined ? undefined : await idempotencyOf(key, caller, name, input),
      },
      gatewayUrl: (config.gateway_url ?? incoming.ownUrl()).replace(/\/+$/, ''),
      existed: false,
      linkTo: (other) => {
        span.link(other);
      },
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
      await pauseIfLarge(weight);
      const output = await handler(call);
      if (this.tracer.exporting) span.set(idsIn(name, output));
      return { output, caller, existed: call.existed, traceparent };
    } finally {
      if (waits) draining.removeEventListener('abort', endWaits);
    }
  }
}

function faultCode(name: OperationName, field: PropertyKey | undefined): ErrorCode {
  if (field === 'scope' || field === 'scopes') return 'invalid_scope';
  return name.startsWith('List') || name === 'ExpireMemories' || name === 'SweepMemories'
    ? 'invalid_filter'
    : 'invalid_request';
}
