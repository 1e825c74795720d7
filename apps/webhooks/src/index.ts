import { Module } from '@nestjs/common';
import type { Service } from '@runnel/host';
import { DeliveryModule } from '@runnel/webhooks';

@Module({ imports: [DeliveryModule] })
class WebhooksServiceModule {}

export const service: Service = { name: 'webhooks', module: WebhooksServiceModule };
