import { Module } from '@nestjs/common';
import { telemetryOf, type Service } from '@runnel/platform';
import { SseController } from './sse.controller';
import { StreamOpener } from './stream-opener';
import { WebSocketGateway } from './websocket-gateway';

@Module({
  controllers: [SseController],
  providers: [...telemetryOf('stream-gateway'), StreamOpener, WebSocketGateway],
})
class StreamGatewayModule {}

export const service: Service = { name: 'stream-gateway', module: StreamGatewayModule };
