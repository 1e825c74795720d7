import { Module } from '@nestjs/common';
import { Settings, TextWorkModule } from '@runnel/host';
import { CodeTools } from './code/code-tools';
import { McpServers } from './mcp/mcp-servers';

@Module({
  imports: [TextWorkModule],
  providers: [
    CodeTools,
    {
      provide: McpServers,
      inject: [Settings],
      useFactory: (settings: Settings) => new McpServers(settings.get().mcp_servers),
    },
  ],
  exports: [CodeTools, McpServers, TextWorkModule],
})
export class ToolsModule {}
