import { Module } from '@nestjs/common';
import { ApiModule } from '@runnel/api';
import type { Service } from '@runnel/host';
import { chooseProviders } from '@runnel/providers';
import { CancellationModule } from '@runnel/sessions';
import { StreamingModule } from '@runnel/streaming';
import { AgUiController } from './ag-ui/ag-ui.controller';
import { ChatController } from './ai-sdk/chat.controller';
import { OwedAnswers } from './ai-sdk/owed-answers';
import { AttachmentsController } from './attachments.controller';
import { Bridges } from './bridge/bridges';
import { CompletionsController } from './openai/chat/completions.controller';
import { ConversationsController } from './openai/conversations/conversations.controller';
import { ModelsController } from './openai/models.controller';
import { ResponsesSockets } from './openai/responses/responses-sockets';
import { ResponsesController } from './openai/responses/responses.controller';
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
    CompletionsController,
    ChatController,
    AgUiController,
  ],
  providers: [Bridges, OwedAnswers, ResponsesSockets, WebSocketGateway],
})
class StreamGatewayModule {}

export const service: Service = {
  name: 'stream-gateway',
  module: StreamGatewayModule,
  chooseProviders,
  usesExtensions: true,
};
