import { Module } from '@nestjs/common';
import { OPERATION_PROVIDERS } from '@runnel/operations';
import { telemetryOf, type Service } from '@runnel/platform';
import { ChatController } from './ai-sdk/chat.controller';
import { Bridges } from './bridge';
import { ConversationsController } from './openai/conversations.controller';
import { ModelsController } from './openai/models.controller';
import { ResponsesController } from './openai/responses.controller';
import { SseController } from './sse.controller';
import { WebSocketGateway } from './websocket-gateway';

@Module({
  controllers: [
    SseController,
    ResponsesController,
    ConversationsController,
    ModelsController,
    ChatController,
  ],
  providers: [...telemetryOf('stream-gateway'), ...OPERATION_PROVIDERS, Bridges, WebSocketGateway],
})
class StreamGatewayModule {}

export const service: Service = { name: 'stream-gateway', module: StreamGatewayModule };
