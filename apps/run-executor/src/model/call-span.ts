import type { Purpose } from '@runnel/contracts';
import { MEASURES, SpanKind, type Span, type Tracer } from '@runnel/host';
import { PROVIDER_TYPES } from '@runnel/providers';
import type { LeasedRun } from '../leased-run';
import type { CallResult } from './await-answer';
import type { ProviderCall } from './provider-call';
import type { Target } from './target';

export function startCallSpan(
  tracer: Tracer,
  leased: LeasedRun,
  { target, request, startTime }: ProviderCall,
  purpose?: Purpose,
): Span {
  const address = tracer.exporting ? addressOf(target) : undefined;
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
      'server.address': address?.hostname,
      'server.port': address && Number(address.port || (address.protocol === 'https:' ? 443 : 80)),
      'gen_ai.conversation.id': leased.journal.ref.id,
      'runnel.run.id': leased.run.record.id,
      'runnel.run.attempt': leased.run.record.attempt,
      'runnel.purpose': purpose,
    },
  });
}

export function noteCallEnd(
  span: Span,
  { run }: LeasedRun,
  { startTime, answer, firstTextAt }: ProviderCall,
  { message, error }: Pick<CallResult, 'message' | 'error'>,
): void {
  const { usage, stop_reason, response_id, partial } = message;
  span.set({
    [MEASURES.ttft]: firstTextAt && (firstTextAt - startTime) / 1000,
    'gen_ai.response.model': answer.responseModel,
    'gen_ai.response.id': response_id,
    'gen_ai.response.finish_reasons': stop_reason ? [stop_reason] : undefined,
    'gen_ai.usage.input_tokens': usage.input_tokens,
    'gen_ai.usage.output_tokens': usage.output_tokens,
    'gen_ai.usage.cache_read.input_tokens': usage.cache_read_tokens,
    'gen_ai.usage.cache_creation.input_tokens': usage.cache_write_tokens,
  });
  if (error) span.fail(error.code);
  else if (partial && run.cancelling === 'timeout') span.fail('timeout');
}

function addressOf({ config }: Target): URL | undefined {
  return (
    URL.parse(config.base_url ?? PROVIDER_TYPES[config.type].vendor?.baseUrl ?? '') ?? undefined
  );
}
