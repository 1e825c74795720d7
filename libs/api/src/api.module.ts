import { Module, type DynamicModule } from '@nestjs/common';
import { AccessModule } from '@runnel/access';
import { AuditHandlersModule } from '@runnel/audit';
import { BillingHandlersModule } from '@runnel/billing';
import { ErasureModule } from '@runnel/erasure';
import { FilesModule } from '@runnel/files';
import { TelemetryModule } from '@runnel/host';
import { MemoryHandlersModule, RunMemoryModule } from '@runnel/memory';
import { RoutingHandlersModule } from '@runnel/routing';
import { RunHandlersModule } from '@runnel/runs';
import { SessionHandlersModule } from '@runnel/sessions';
import { WebhookHandlersModule } from '@runnel/webhooks';
import { CallHandlers } from './call-handlers';
import { ConsoleHandlers } from './console-handlers';
import { HANDLERS, HANDLERS_PROVIDER } from './handlers';
import { OperationRunner } from './operation-runner';
import { Uploads } from './uploads';

@Module({
  imports: [
    AccessModule,
    SessionHandlersModule,
    RunHandlersModule,
    RoutingHandlersModule,
    FilesModule,
    MemoryHandlersModule,
    RunMemoryModule,
    BillingHandlersModule,
    AuditHandlersModule,
    ErasureModule,
    WebhookHandlersModule,
  ],
  providers: [CallHandlers, ConsoleHandlers, HANDLERS_PROVIDER, Uploads],
  exports: [AccessModule, FilesModule, SessionHandlersModule, HANDLERS, Uploads],
})
class HandlersModule {}

/** Every command and query, run under one service's name in logs and traces. */
@Module({})
export class ApiModule {
  static of(service: string): DynamicModule {
    return {
      module: ApiModule,
      imports: [HandlersModule, TelemetryModule.of(service)],
      providers: [OperationRunner],
      exports: [OperationRunner, HandlersModule, TelemetryModule],
    };
  }
}
