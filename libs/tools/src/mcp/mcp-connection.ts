import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import {
  ErrorCode,
  McpError,
  ResultSchema,
  ToolListChangedNotificationSchema,
  type CallToolResult,
  type Tool,
} from '@modelcontextprotocol/sdk/types.js';
import { messageOf, VERSION, type JsonObject, type McpServerConfig } from '@runnel/contracts';
import { OutcomeUnknown } from '../tool';

const CONNECT_TIMEOUT_MS = 60_000;
const MAX_TOOL_PAGES = 20;
const UNANSWERED: number[] = [ErrorCode.ConnectionClosed, ErrorCode.RequestTimeout];

/** One session with one server. It is given up at the first fault of its transport. */
export class McpConnection {
  isOpen = true;
  private inFlight = 0;
  private listing: Promise<Tool[]> | undefined;

  private constructor(
    private readonly client: Client,
    private readonly config: McpServerConfig,
  ) {
    client.onclose = (): void => {
      this.isOpen = false;
    };
    client.setNotificationHandler(ToolListChangedNotificationSchema, () => {
      this.listing = undefined;
    });
  }

  static async open(config: McpServerConfig): Promise<McpConnection> {
    const { command = '', args, env, cwd, url, headers } = config;
    // The SDK gives a child only harmless variables, such as PATH and HOME, beside those in `env`.
    const transport = url
      ? new StreamableHTTPClientTransport(new URL(url), {
          requestInit: { headers, redirect: 'error' },
        })
      : new StdioClientTransport({ command, args, env, cwd, stderr: 'ignore' });
    const client = new Client({ name: 'runnel', version: VERSION });
    const connection = new McpConnection(client, config);
    await client.connect(transport, { timeout: CONNECT_TIMEOUT_MS });
    return connection;
  }

  tools(): Promise<Tool[]> {
    return (this.listing ??= this.guarded(async () => {
      const tools: Tool[] = [];
      let cursor: string | undefined;
      for (let page = 0; page === 0 || (cursor && page < MAX_TOOL_PAGES); page++) {
        const listed = await this.client.listTools({ cursor });
        tools.push(...listed.tools);
        cursor = listed.nextCursor;
      }
      return tools;
    }).catch((error: unknown) => {
      this.listing = undefined;
      throw error;
    }));
  }

  async call(name: string, input: JsonObject, signal: AbortSignal): Promise<string> {
    const options = { signal, timeout: this.config.timeout_ms };
    const result = (await this.guarded(() =>
      this.client.callTool({ name, arguments: input }, undefined, options),
    )) as CallToolResult;
    const text = textOf(result);
    if (result.isError) throw new Error(text || 'The tool failed.');
    return text;
  }

  request(method: string, params: JsonObject | undefined): Promise<JsonObject> {
    return this.guarded(() => this.client.request({ method, params }, ResultSchema));
  }

  async close(): Promise<void> {
    this.isOpen = false;
    await this.client.close();
  }

  private async guarded<Result>(send: () => Promise<Result>): Promise<Result> {
    this.inFlight += 1;
    try {
      return await send();
    } catch (error) {
      if (error instanceof McpError && !UNANSWERED.includes(error.code)) throw error;
      if (!(error instanceof McpError) && !(error instanceof DOMException)) this.isOpen = false;
      throw new OutcomeUnknown(messageOf(error));
    } finally {
      // Other runs' calls on this connection may still be answered.
      if (--this.inFlight === 0 && !this.isOpen) void this.close();
    }
  }
}

function textOf({ content, structuredContent }: CallToolResult): string {
  if (content.length === 0 && structuredContent) return JSON.stringify(structuredContent);
  const texts = content.map((block) => {
    if (block.type === 'text') return block.text;
    if (block.type === 'resource_link') return block.uri;
    return block.type === 'resource' && 'text' in block.resource
      ? block.resource.text
      : `[${block.type} content was left out]`;
  });
  return texts.join('\n');
}
