export { Endpoints, networkCodeOf } from './endpoints';
export { RestoredWebhooks } from './restored-webhooks';
export { WEBHOOK_SCHEMA } from './tables/schema';
export { WebhookHandlers } from './webhook-handlers';
export { DeliveryModule, EndpointsModule, WebhookHandlersModule } from './webhooks.module';
