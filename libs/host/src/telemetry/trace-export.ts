import { ExportResultCode } from '@opentelemetry/core';
import { OTLPTraceExporter as GrpcExporter } from '@opentelemetry/exporter-trace-otlp-grpc';
import { OTLPTraceExporter as JsonExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { OTLPTraceExporter as ProtobufExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import { resourceFromAttributes, type Resource } from '@opentelemetry/resources';
import {
  AlwaysOffSampler,
  AlwaysOnSampler,
  BatchSpanProcessor,
  ParentBasedSampler,
  TraceIdRatioBasedSampler,
  TracerProvider,
  type ReadableSpan,
  type Sampler,
  type SpanExporter,
} from '@opentelemetry/sdk-trace';
import { StartupError, VERSION } from '@runnel/contracts';
import type { Environment } from '../config/config-file';
import type { Logger } from './logger';

const WARNING_PAUSE_MS = 300_000;
const EXPORTERS: Record<string, new () => SpanExporter> = {
  'http/json': JsonExporter,
  'http/protobuf': ProtobufExporter,
  grpc: GrpcExporter,
};

/** The SDK has one resource for a process; `runnel up` holds several services in one. */
function namingEachService(
  exporter: SpanExporter,
  onFailure: (error?: Error) => void,
): SpanExporter {
  const resources = new Map<string, Resource>();
  const renamed = (span: ReadableSpan): ReadableSpan => {
    const { name } = span.instrumentationScope;
    const own = { 'service.name': name, 'service.namespace': 'runnel', 'service.version': VERSION };
    const value = resources.get(name) ?? span.resource.merge(resourceFromAttributes(own));
    resources.set(name, value);
    return Object.create(span, { resource: { value } }) as ReadableSpan;
  };
  return {
    export: (spans, done) => {
      exporter.export(spans.map(renamed), (result) => {
        if (result.code === ExportResultCode.FAILED) onFailure(result.error);
        done(result);
      });
    },
    shutdown: () => exporter.shutdown(),
  };
}

/** The standard's `OTEL_TRACES_SAMPLER`. The SDK reads it only on its way to setting the globals. */
function samplerOf(env: Environment): Sampler {
  const [, byParent, name] =
    /^(parentbased_)?(always_on|always_off|traceidratio)$/.exec(
      env.OTEL_TRACES_SAMPLER?.trim() ?? '',
    ) ?? [];
  const ratio = parseFloat(env.OTEL_TRACES_SAMPLER_ARG ?? '');
  let root: Sampler = new AlwaysOnSampler();
  if (name === 'always_off') root = new AlwaysOffSampler();
  if (name === 'traceidratio')
    root = new TraceIdRatioBasedSampler(ratio >= 0 && ratio <= 1 ? ratio : 1);
  return name && !byParent ? root : new ParentBasedSampler({ root });
}

export type TraceExport = Pick<TracerProvider, 'getTracer' | 'shutdown'>;

/** The provider is this instance's own. An application that embeds Runnel keeps the global one. */
export function startTraceExport(env: Environment, logger: Logger): TraceExport {
  const protocol = env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL ?? env.OTEL_EXPORTER_OTLP_PROTOCOL;
  const Exporter = EXPORTERS[protocol?.trim() ? protocol.trim() : 'http/json'];
  if (!Exporter) {
    throw new StartupError(
      `OTEL_EXPORTER_OTLP_PROTOCOL must be one of: ${Object.keys(EXPORTERS).join(', ')}`,
    );
  }
  let warnedAt = -Infinity;
  const warn = (err?: Error): void => {
    if (performance.now() - warnedAt < WARNING_PAUSE_MS) return;
    warnedAt = performance.now();
    logger.warn(
      { err },
      'cannot export traces; check OTEL_EXPORTER_OTLP_ENDPOINT and its protocol',
    );
  };
  const processor = new BatchSpanProcessor({
    exporter: namingEachService(new Exporter(), warn),
    scheduledDelayMillis: Number(env.OTEL_BSP_SCHEDULE_DELAY) || 1000,
    maxQueueSize: Number(env.OTEL_BSP_MAX_QUEUE_SIZE) || 8192,
  });
  const limit = (name: string): number | undefined =>
    Number(env[`OTEL_SPAN_${name}_LIMIT`] ?? env[`OTEL_${name}_LIMIT`]) || undefined;
  return new TracerProvider({
    sampler: samplerOf(env),
    spanProcessors: [processor],
    spanLimits: {
      attributeCountLimit: limit('ATTRIBUTE_COUNT'),
      attributeValueLengthLimit: limit('ATTRIBUTE_VALUE_LENGTH'),
      eventCountLimit: limit('EVENT_COUNT'),
    },
  });
}
