import { setTimeout as sleep } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { Broker } from '@runnel/event-log';
import { Lifecycle, LOGGER, Settings, SpanKind, Tracer, type Logger } from '@runnel/host';
import { Database } from './database';
import { Projection, type ProjectionDefinition } from './projection';

/** What each service that writes to Postgres needs around its own rows. */
@Injectable()
export class Projections {
  constructor(
    private readonly database: Database,
    private readonly broker: Broker,
    private readonly lifecycle: Lifecycle,
    private readonly settings: Settings,
    private readonly tracer: Tracer,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  create(definition: ProjectionDefinition): Projection {
    const projection = new Projection(definition, this.database, this.broker, this.logger);
    this.lifecycle.addProjection(definition.schema.name, () => projection.fault);
    return projection;
  }

  /** Runs work that no event wakes, every `sweep_ms`, and at once again while it says there is more. */
  sweep(name: string, projection: Projection, work: () => Promise<boolean>): void {
    const isStopping = (): boolean => this.lifecycle.draining.aborted;
    const loop = async (): Promise<void> => {
      let more = false;
      let failing = false;
      for (;;) {
        if (!more) await sleep(this.settings.get().sweep_ms, undefined, { ref: false });
        if (isStopping()) return;
        try {
          more = !projection.fault && (await work());
          failing = false;
        } catch (error) {
          // Stopping closes the connections under a sweep, which is no fault.
          if (!failing && !isStopping())
            this.logger.warn({ err: error, sweeper: name }, 'a sweep failed and will be repeated');
          more = false;
          failing = true;
        }
      }
    };
    void loop();
  }

  /** Joins an event's trace with the span of its way into Postgres. */
  trace(
    name: string,
    { traceparent, run_id }: { traceparent?: string; run_id?: string },
    startTime: number,
    more = {},
  ): void {
    if (!this.tracer.exporting || !traceparent) return;
    this.tracer
      .start(name, {
        parent: traceparent,
        kind: SpanKind.CONSUMER,
        startTime,
        attributes: { 'runnel.run.id': run_id, ...more },
      })
      .end();
  }
}
