import { Module, type DynamicModule } from '@nestjs/common';
import { Artifacts, Broker, EventLog } from '@runnel/event-log';
import { Settings } from '../config/settings';
import { Stores } from '../stores/stores';
import { LogMetrics } from '../telemetry/log-metrics';
import { LOGGER } from '../telemetry/logger';
import { Metrics } from '../telemetry/metrics';
import { RecentMeasures } from '../telemetry/recent-measures';
import { Tracer } from '../telemetry/tracer';
import { TextWork } from '../workers/text-work';
import { Host } from './host';
import { Lifecycle } from './lifecycle';

/** Offers every module the process's settings, connections and metrics. */
@Module({})
export class HostModule {
  static of(host: Host): DynamicModule {
    const { settings, broker, stores } = host;
    const lifecycle = new Lifecycle();
    lifecycle.addCheck('nats', () => {
      if (!broker.connected) return 'it is not connected';
      return broker.watch.doubtMs > 0 ? "it does not reach the log's leader" : undefined;
    });
    const providers = [
      { provide: Host, useValue: host },
      { provide: Settings, useValue: settings },
      { provide: Broker, useValue: broker },
      { provide: Stores, useValue: stores },
      {
        provide: EventLog,
        useValue: new EventLog(broker, new Artifacts(() => stores.get('artifacts'))),
      },
      { provide: Lifecycle, useValue: lifecycle },
      Metrics,
      LogMetrics,
      RecentMeasures,
    ];
    return { module: HostModule, global: true, providers, exports: providers };
  }
}

/** A logger and a tracer under one service's name. Several services may share a process. */
@Module({})
export class TelemetryModule {
  static of(service: string): DynamicModule {
    const providers = [
      {
        provide: LOGGER,
        inject: [Host],
        useFactory: ({ logger }: Host) => logger.child({ service }),
      },
      {
        provide: Tracer,
        inject: [Host],
        useFactory: ({ traces }: Host) => new Tracer(traces?.getTracer(service)),
      },
    ];
    return { module: TelemetryModule, providers, exports: providers };
  }
}

@Module({ providers: [TextWork], exports: [TextWork] })
export class TextWorkModule {}
