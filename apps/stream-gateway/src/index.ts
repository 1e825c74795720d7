import { Module } from '@nestjs/common';
import { ApiModule } from '@runnel/api';
import type { Service } from '@runnel/host';
import { chooseProviders } from '@runnel/providers';
import { CancellationModule } from '@runnel/sessions';
import { StreamingModule } from '@runnel/streaming';
import { ChatController } from './ai-sdk/chat.controller';
import { AttachmentsController } from './attachments.controller';
import { Bridges } from './bridge';
import { ConversationsController } from './openai/conversations.controller';
import { ModelsController } from './openai/models.controller';
import { ResponsesController } from './openai/responses.controller';
import { SseController } from './sse.controller';
import { WebSocketGateway } from './websocket-gateway';

@Module({
  imports: [
    ApiModule.of('stream-gateway'),
    StreamingModule.of('stream-gateway'),
    CancellationModule,
  ],
  controllers: [
    SseController,
    AttachmentsController,
    ResponsesController,
    ConversationsController,
    ModelsController,
    ChatController,
  ],
  providers: [Bridges, WebSocketGateway],
})
class StreamGatewayModule {}

export const service: Service = {
  name: 'stream-gateway',
  module: StreamGatewayModule,
  chooseProviders,
  usesExtensions: true,
};
