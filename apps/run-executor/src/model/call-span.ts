import type { Purpose } from '@runnel/contracts';
import { SpanKind, type Span, type Tracer } from '@runnel/host';
import { PROVIDER_TYPES, type ProviderError } from '@runnel/providers';
import type { CallRecord } from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';
import type { ProviderCall } from './provider-call';

export function startCallSpan(
  tracer: Tracer,
  leased: LeasedRun,
  { target, request, startTime }: ProviderCall,
  purpose?: Purpose,
): Span {
  return tracer.start(`chat ${target.model}`, {
    startTime,
    parent: leased.span.traceparent,
    kind: SpanKind.CLIENT,
    attributes: {
      'gen_ai.operation.name': 'chat',
      'gen_ai.provider.name': PROVIDER_TYPES[target.config.type].telemetryName,
      'gen_ai.request.model': target.model,
      'gen_ai.request.max_tokens': request.maxOutputTokens,
      'runnel.provider': target.id,
      'runnel.run.attempt': leased.run.record.attempt,
      'runnel.purpose': purpose,
    },
  });
}

export function noteCallEnd(
  span: Span,
  { usage, stop_reason, response_id }: CallRecord,
  error?: ProviderError,
): void {
  span.set({
    'gen_ai.response.id': response_id,
    'gen_ai.response.finish_reasons': stop_reason ? [stop_reason] : undefined,
    'gen_ai.usage.input_tokens': usage.input_tokens,
    'gen_ai.usage.output_tokens': usage.output_tokens,
    'gen_ai.usage.cache_read.input_tokens': usage.cache_read_tokens,
    'gen_ai.usage.cache_creation.input_tokens': usage.cache_write_tokens,
  });
  if (error) span.fail(error.code);
}
