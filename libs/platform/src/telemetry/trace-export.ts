import { OTLPTraceExporter as GrpcExporter } from '@opentelemetry/exporter-trace-otlp-grpc';
import { OTLPTraceExporter as JsonExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { OTLPTraceExporter as ProtobufExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import { resourceFromAttributes, type Resource } from '@opentelemetry/resources';
import { startNodeSdk } from '@opentelemetry/sdk-node';
import { BatchSpanProcessor, type ReadableSpan, type SpanExporter } from '@opentelemetry/sdk-trace';
import { StartupError, VERSION } from '@runnel/contracts';
import type { Environment } from '../config/config-file';

const EXPORTERS: Record<string, new () => SpanExporter> = {
  'http/json': JsonExporter,
  'http/protobuf': ProtobufExporter,
  grpc: GrpcExporter,
};

/** The SDK has one resource for a process; `runnel up` holds several services in one. */
function namingEachService(exporter: SpanExporter): SpanExporter {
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
      exporter.export(spans.map(renamed), done);
    },
    shutdown: () => exporter.shutdown(),
  };
}

/** Starts the SDK for traces alone, and gives the function that flushes and stops it. */
export function startTraceExport(env: Environment): () => Promise<void> {
  const protocol = env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL ?? env.OTEL_EXPORTER_OTLP_PROTOCOL;
  const Exporter = EXPORTERS[protocol?.trim() ? protocol.trim() : 'http/json'];
  if (!Exporter) {
    throw new StartupError(
      `OTEL_EXPORTER_OTLP_PROTOCOL must be one of: ${Object.keys(EXPORTERS).join(', ')}`,
    );
  }
  const processor = new BatchSpanProcessor({
    exporter: namingEachService(new Exporter()),
    scheduledDelayMillis: Number(env.OTEL_BSP_SCHEDULE_DELAY) || 1000,
    maxQueueSize: Number(env.OTEL_BSP_MAX_QUEUE_SIZE) || 8192,
  });
  const sdk = startNodeSdk({
    logLevel: 'none',
    spanProcessors: [processor],
    // The process detector would export the command line.
    resourceDetectors: [],
    metricReaders: [],
    logRecordProcessors: [],
  });
  return sdk.shutdown;
}
