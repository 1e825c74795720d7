import { Module } from '@nestjs/common';
import { Settings, TextWorkModule } from '@runnel/host';
import { EndpointsModule } from '@runnel/webhooks';
import { BackendTools } from './backend/backend-tools';
import { CodeTools } from './code/code-tools';
import { McpServers } from './mcp/mcp-servers';

@Module({
  imports: [EndpointsModule, TextWorkModule],
  providers: [
    BackendTools,
    CodeTools,
    {
      provide: McpServers,
      inject: [Settings],
      useFactory: (settings: Settings) => new McpServers(settings.get().mcp_servers),
    },
  ],
  exports: [BackendTools, CodeTools, McpServers, TextWorkModule],
})
export class ToolsModule {}
