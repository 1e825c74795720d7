import { Module } from '@nestjs/common';
import { TenantsModule, VaultModule } from '@runnel/access';
import { DatabaseModule, ProjectionsModule } from '@runnel/projections';
import { ConsumerQueues } from './consumer-queues';
import { DeliveryProjection } from './delivery-projection';
import { Endpoints } from './endpoints';
import { Rounds } from './rounds';
import { Sender } from './sender';
import { DeliveryQueries } from './tables/delivery-queries';
import { DeliveryQueue } from './tables/delivery-queue';
import { WebhookHandlers } from './webhook-handlers';

@Module({ imports: [VaultModule], providers: [Endpoints], exports: [Endpoints] })
export class EndpointsModule {}

@Module({
  imports: [DatabaseModule, EndpointsModule, TenantsModule],
  providers: [DeliveryQueries, WebhookHandlers],
  exports: [WebhookHandlers],
})
export class WebhookHandlersModule {}

/** Sends events to the endpoints that want them. */
@Module({
  imports: [ProjectionsModule.of('webhooks'), EndpointsModule, TenantsModule],
  controllers: [DeliveryProjection],
  providers: [ConsumerQueues, DeliveryQueue, Rounds, Sender],
})
export class DeliveryModule {}
