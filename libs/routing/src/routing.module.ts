import { Module } from '@nestjs/common';
import { VaultModule } from '@runnel/access';
import { Host } from '@runnel/host';
import { SessionHandlersModule } from '@runnel/sessions';
import { HealthBook } from './health-book';
import { ProviderHandlers } from './provider-handlers';
import { Router } from './router';
import { StatusHandlers } from './status-handlers';

@Module({
  providers: [
    {
      provide: HealthBook,
      inject: [Host],
      useFactory: ({ stores, logger }: Host) => new HealthBook(() => stores.get('routing'), logger),
    },
  ],
  exports: [HealthBook],
})
class HealthModule {}

/** Chooses the provider of each model call. */
@Module({
  imports: [HealthModule, VaultModule],
  providers: [Router],
  exports: [HealthModule, Router],
})
export class RoutingModule {}

export const ROUTING_HANDLERS = [ProviderHandlers, StatusHandlers] as const;

@Module({
  imports: [HealthModule, SessionHandlersModule, VaultModule],
  providers: [...ROUTING_HANDLERS],
  exports: [...ROUTING_HANDLERS],
})
export class RoutingHandlersModule {}
