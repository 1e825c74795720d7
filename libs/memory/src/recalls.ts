import { Controller, Inject, UseFilters } from '@nestjs/common';
import { DEFAULT_RECALL } from '@runnel/contracts';
import {
  DurableConsumer,
  KeepErrorFilter,
  parseEvent,
  type Delivery,
  type Verdict,
} from '@runnel/event-log';
import { LOGGER, MEASURES, Metrics, SpanKind, Tracer, type Logger } from '@runnel/host';
import { Sessions } from '@runnel/sessions';
import { hasEnded } from '@runnel/sessions/domain';
import { recordRecall } from './domain/recall-deciders';
import { RecallChoice } from './recall-choice';

/** Answers a run's request for its memories, in the log. */
@Controller()
@UseFilters(KeepErrorFilter)
export class Recalls {
  constructor(
    private readonly sessions: Sessions,
    private readonly choice: RecallChoice,
    private readonly metrics: Metrics,
    private readonly tracer: Tracer,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  @DurableConsumer({
    durable: 'memory-recall',
    subjects: ['runnel.log.*.session.*.memory.requested'],
  })
  async recall({ json, position }: Delivery): Promise<Verdict> {
    const { tenant, session_id = '', run_id = '', time, traceparent } = parseEvent(json, position);
    const journal = await this.sessions.read({ tenant, id: session_id });
    const run = journal.state.runs.get(run_id);
    if (run?.recall !== 'requested' || hasEnded(run.record)) return 'done';

    const span = this.tracer.start('recall', {
      parent: traceparent,
      kind: SpanKind.CONSUMER,
      attributes: { 'runnel.run.id': run_id },
    });
    try {
      // The other half of the budget is for ranking, and for the answer's way to the executor.
      const waitMs =
        (run.options.memory?.budget_ms ?? DEFAULT_RECALL.budget_ms) / 2 -
        Math.max(0, Date.now() - Date.parse(time));
      const data = await this.choice.choose({ journal, run }, Math.max(1, waitMs));
      await this.sessions.execute(journal.ref, (session) => recordRecall(session, run_id, data), {
        traceparent: span.traceparent,
      });
      const seconds = Math.max(0, Date.now() - Date.parse(time)) / 1000;
      this.metrics.retrievalLatency.observe(seconds);
      span.set({ [MEASURES.retrievalLatency]: seconds });
    } catch (error) {
      // The run goes on at the end of its budget, so a second try would come too late.
      span.fail('unavailable');
      this.logger.warn({ err: error, trace_id: span.traceId, run_id }, 'cannot recall');
    }
    span.end();
    return 'done';
  }
}
