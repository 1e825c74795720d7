import { Module } from '@nestjs/common';
import { OPERATION_PROVIDERS } from '@runnel/operations';
import { telemetryOf, type Service } from '@runnel/platform';
import { BacklogMetrics } from './backlog-metrics';
import { ConsoleController } from './console.controller';
import { ConsumerLogin } from './consumer-login';
import { DocumentsController } from './documents/documents.controller';
import { GrpcCodec } from './grpc/grpc-codec';
import { attachGrpc } from './grpc/grpc-server';
import { GrpcController } from './grpc/grpc.controller';
import { HttpController } from './http/http.controller';

@Module({
  controllers: [HttpController, GrpcController, DocumentsController, ConsoleController],
  providers: [
    ...telemetryOf('command-api'),
    ...OPERATION_PROVIDERS,
    GrpcCodec,
    ConsumerLogin,
    BacklogMetrics,
  ],
})
class CommandApiModule {}

export const service: Service = {
  name: 'command-api',
  module: CommandApiModule,
  attach: attachGrpc,
};
