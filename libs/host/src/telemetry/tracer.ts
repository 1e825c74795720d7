import { randomUUID } from 'node:crypto';
import {
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  type Attributes,
  type Span as OtelSpan,
  type SpanContext,
  type Tracer as OtelTracer,
} from '@opentelemetry/api';
import { parseTraceParent } from '@opentelemetry/core';

export { SpanKind };

function remoteContextOf(traceparent: string | undefined): SpanContext | undefined {
  const context = traceparent === undefined ? null : parseTraceParent(traceparent);
  return context ? { ...context, isRemote: true } : undefined;
}

function traceIdOf(traceparent: string | undefined): string | undefined {
  return traceparent?.slice(3, 35);
}

export interface SpanOptions {
  /** A W3C `traceparent`. One that is not valid is ignored, as the standard asks. */
  parent?: string;
  kind?: SpanKind;
  attributes?: Attributes;
  startTime?: number;
  /** False keeps this span and all below it from being exported. */
  enabled?: boolean;
  /**
   * The span's parent is a caller's, so the sampler decides. Any other span is exported only if
   * its parent was.
   */
  isEntry?: boolean;
}

/** A span that always has ids, for logs and events, even when nothing is exported. */
export class Span {
  readonly traceparent: string;
  private linked: string | undefined;

  constructor(
    { traceId, spanId, traceFlags }: SpanContext,
    private readonly recorded?: OtelSpan,
  ) {
    this.traceparent = `00-${traceId}-${spanId}-0${traceFlags & 1}`;
  }

  get traceId(): string | undefined {
    return traceIdOf(this.traceparent);
  }

  set(attributes: Attributes): void {
    this.recorded?.setAttributes(attributes);
  }

  note(name: string, attributes: Attributes): void {
    this.recorded?.addEvent(name, attributes);
  }

  /** Points to a span of another trace, such as that of the run which a command stops. */
  link(traceparent: string | undefined): void {
    if (!this.recorded || traceparent === this.linked) return;
    this.linked = traceparent;
    const context = remoteContextOf(traceparent);
    if (context && context.traceId !== this.traceId) this.recorded.addLink({ context });
  }

  /** Takes a code and no message, since a message may quote content. */
  fail(code: string): void {
    this.recorded?.setAttribute('error.type', code).setStatus({ code: SpanStatusCode.ERROR });
  }

  end(): void {
    this.recorded?.end();
  }
}

/** One service's spans. A parent is always passed in, so no token pays for an async context. */
export class Tracer {
  /** `otel` is left out when there is nowhere to send spans. */
  constructor(private readonly otel?: OtelTracer) {}

  get exporting(): boolean {
    return this.otel !== undefined;
  }

  start(
    name: string,
    { parent: given, enabled = true, isEntry = false, ...options }: SpanOptions,
  ): Span {
    const parent = remoteContextOf(given);
    // A sampler such as always_on would not ask what became of the parent.
    const isWanted = isEntry || ((parent?.traceFlags ?? 0) & 1) === 1;
    if (this.otel && enabled && isWanted) {
      const context = parent ? trace.setSpanContext(ROOT_CONTEXT, parent) : ROOT_CONTEXT;
      const span = this.otel.startSpan(name, options, context);
      return new Span(span.spanContext(), span);
    }
    const random = parent ? '' : randomUUID().replaceAll('-', '');
    const context = parent ?? { traceId: random, spanId: random.slice(16), traceFlags: 1 };
    return new Span(enabled ? context : { ...context, traceFlags: 0 });
  }
}
