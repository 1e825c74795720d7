import { Injectable } from '@nestjs/common';
import type { Config } from '@runnel/contracts';
import { failRun, finishCancel, handOver, storeAnswer, type Run } from '@runnel/domain';
import { EventLog } from '@runnel/event-log';
import { SpanKind, Tracer } from '@runnel/platform';
import type { HeldRun } from '../held-run';
import { modelRequest, type Target } from './model-request';
import { streamAnswer, type CallResult } from './stream-answer';

/** Makes a run's next model call, and records how it went. */
@Injectable()
export class ModelCalls {
  constructor(
    private readonly log: EventLog,
    private readonly tracer: Tracer,
  ) {}

  firstChoice(
    { options }: Run,
    { providers }: Config,
  ): { provider: string | null; model: string | null } {
    const provider = options.provider ?? Object.keys(providers)[0] ?? null;
    return { provider, model: options.model ?? providers[provider ?? '']?.model ?? null };
  }

  async answer(held: HeldRun): Promise<void> {
    const { run, lease } = held;
    const { provider: id, model } = run.record;
    const config = held.config.providers[id ?? ''];
    if (!id || !model || !config) {
      const error = {
        code: 'no_provider_available',
        message: `This executor has no provider "${id}".`,
      };
      await held.write((session) => [...failRun(session, lease, error)]);
      return;
    }
    const { message, error, shown } = await this.call(held, { id, config, model });
    await held.write((session) => {
      if (!held.isHeld) return [];
      if (run.cancelling) return finishCancel(session, lease.runId, message);
      if (!message.partial) return storeAnswer(session, lease, message);
      if (!error) return handOver(session, lease, message.usage);
      const failure = { code: error.code, message: `${id}: ${error.message}` };
      return failRun(session, lease, failure, shown ? message.usage : undefined);
    });
  }

  private async call(held: HeldRun, target: Target): Promise<CallResult> {
    const messageId = held.run.draft?.messageId ?? '';
    const request = await modelRequest(held, target, this.log.artifacts);
    const span = this.tracer.start(`chat ${target.model}`, {
      parent: held.span.traceparent,
      kind: SpanKind.CLIENT,
      attributes: {
        'gen_ai.operation.name': 'chat',
        'gen_ai.provider.name': target.config.type.replace('-chat', ''),
        'gen_ai.request.model': target.model,
        'gen_ai.request.max_tokens': request.maxOutputTokens,
        'runnel.provider': target.id,
        'runnel.run.attempt': held.run.record.attempt,
      },
    });
    try {
      const result = await streamAnswer(held, messageId, target, request, this.log.broker);
      const { usage, stop_reason, response_id } = result.message;
      span.set({
        'gen_ai.response.id': response_id,
        'gen_ai.response.finish_reasons': stop_reason ? [stop_reason] : undefined,
        'gen_ai.usage.input_tokens': usage.input_tokens,
        'gen_ai.usage.output_tokens': usage.output_tokens,
        'gen_ai.usage.cache_read.input_tokens': usage.cache_read_tokens,
        'gen_ai.usage.cache_creation.input_tokens': usage.cache_write_tokens,
      });
      if (result.error) span.fail(result.error.code);
      return result;
    } finally {
      span.end();
    }
  }
}
