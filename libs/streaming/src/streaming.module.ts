import { Module, type DynamicModule } from '@nestjs/common';
import { AccessModule } from '@runnel/access';
import { TelemetryModule } from '@runnel/host';
import { SessionsModule } from '@runnel/sessions';
import { SessionFeeds } from './session-feeds';
import { StreamOpener } from './stream-opener';
import { Streams } from './streams';

/** The live text of sessions, for the executor that writes it and the viewers that read it. */
@Module({ imports: [SessionsModule], providers: [SessionFeeds], exports: [SessionFeeds] })
export class FeedsModule {}

@Module({ imports: [AccessModule, FeedsModule], providers: [Streams], exports: [Streams] })
class StreamsModule {}

/** Opens streams for one service, under its name in traces. The process's limits are shared. */
@Module({})
export class StreamingModule {
  static of(service: string): DynamicModule {
    return {
      module: StreamingModule,
      imports: [AccessModule, StreamsModule, TelemetryModule.of(service)],
      providers: [StreamOpener],
      exports: [StreamOpener],
    };
  }
}
