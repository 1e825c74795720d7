import type { Provider } from '@nestjs/common';
import { Broker } from '@runnel/event-log';
import { Database, Projection, type ProjectionDefinition } from '@runnel/read-models';
import { setTimeout as sleep } from 'node:timers/promises';
import { Settings } from '../config/settings';
import { LOGGER, type Logger } from '../telemetry/logger';
import { SpanKind, Tracer } from '../telemetry/tracer';
import { Lifecycle } from './lifecycle';

/** What each service that writes to Postgres needs around its own rows. */
export class Projections {
  constructor(
    private readonly database: Database,
    private readonly broker: Broker,
    private readonly lifecycle: Lifecycle,
    private readonly settings: Settings,
    private readonly tracer: Tracer,
    private readonly logger: Logger,
  ) {}

  create(definition: ProjectionDefinition): Projection {
    const projection = new Projection(definition, this.database, this.broker, this.logger);
    this.lifecycle.addProjection(definition.schema, () => projection.fault);
    return projection;
  }

  /** Runs work that no event wakes, every `sweep_ms`, and at once again while it says there is more. */
  sweep(name: string, projection: Projection, work: () => Promise<boolean>): void {
    const isStopping = (): boolean => this.lifecycle.draining.aborted;
    const loop = async (): Promise<void> => {
      let [more, failing] = [false, false];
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
          [more, failing] = [false, true];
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

export const PROJECTIONS_PROVIDER: Provider = {
  provide: Projections,
  inject: [Database, Broker, Lifecycle, Settings, Tracer, LOGGER],
  useFactory: (...parts: ConstructorParameters<typeof Projections>) => new Projections(...parts),
};
