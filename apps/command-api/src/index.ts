import { Module } from '@nestjs/common';
import { ApiModule } from '@runnel/api';
import type { Service } from '@runnel/host';
import { DatabaseModule } from '@runnel/projections';
import { chooseProviders } from '@runnel/providers';
import { StreamingModule } from '@runnel/streaming';
import { BacklogMetrics } from './backlog-metrics';
import { ConsoleController } from './console.controller';
import { ConsumerLogin } from './consumer-login';
import { DocumentsController } from './documents/documents.controller';
import { GrpcCodec } from './grpc/grpc-codec';
import { attachGrpc } from './grpc/grpc-server';
import { GrpcController } from './grpc/grpc.controller';
import { HttpController } from './http/http.controller';
import { StreamedStart } from './http/streamed-start';
import { StaticFiles } from './static-files';

@Module({
  imports: [ApiModule.of('command-api'), StreamingModule.of('command-api'), DatabaseModule],
  controllers: [HttpController, GrpcController, DocumentsController, ConsoleController],
  providers: [GrpcCodec, ConsumerLogin, StaticFiles, StreamedStart, BacklogMetrics],
})
class CommandApiModule {}

export const service: Service = {
  name: 'command-api',
  module: CommandApiModule,
  attach: attachGrpc,
  chooseProviders,
  usesExtensions: true,
};
