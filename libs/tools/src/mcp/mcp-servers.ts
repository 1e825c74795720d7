import type { OnApplicationShutdown } from '@nestjs/common';
import {
  messageOf,
  RunnelError,
  type Config,
  type Failure,
  type JsonObject,
  type McpServerConfig,
} from '@runnel/contracts';
import { waitAtMost } from '@runnel/host';
import { withoutSecrets } from '@runnel/json';
import { NotSent, OutcomeUnknown, OutputWithImages, type ToolDefinition } from '../tool';
import { McpConnection } from './mcp-connection';
import type { McpTool } from './mcp-results';

/** A server that hangs is not waited for again so soon, or it would hold up every step of every run. */
const REST_MS = 60_000;
const MAX_WARNINGS = 10;

/** The operator's MCP servers. Each is connected to when it is first needed, and again after a fault. */
export class McpServers implements OnApplicationShutdown {
  private readonly connections = new Map<string, Promise<McpConnection>>();

  private readonly resting = new Map<string, { until: number; error: NotSent }>();

  constructor(private readonly servers: Config['mcp_servers']) {}

  /** A server that a tenant may not use is answered as one that does not exist. */
  require(name: string, tenant: string): McpServerConfig {
    const usable = Object.entries(this.servers).filter(
      ([, { tenants }]) => tenants?.includes(tenant) ?? true,
    );
    const found = usable.find(([id]) => id === name);
    if (found) return found[1];
    const known = usable.map(([id]) => id).join(', ') || 'none';
    throw new RunnelError(
      'invalid_request',
      `The MCP server "${name}" is not configured. There are: ${known}.`,
    );
  }

  /** `only` picks some of the server's tools. */
  async tools(
    name: string,
    tenant: string,
    only?: readonly string[],
  ): Promise<{ tools: ToolDefinition[]; warnings: Failure[] }> {
    const config = this.require(name, tenant);
    const { tools, faults } = await this.twice(name, config, (connection) => connection.tools());
    const isWanted = (tool: string): boolean => only?.includes(tool) ?? true;
    const missing = (only ?? [])
      .filter((tool) => tools.every((one) => one.name !== tool))
      .map((tool) => [tool, 'is not offered'] as const);
    const warnings = [...faults.filter(([tool]) => isWanted(tool)), ...missing]
      .slice(0, MAX_WARNINGS)
      .map(([tool, fault]) => ({
        code: 'mcp_tool_problem',
        message: `The tool ${JSON.stringify(tool)} of the MCP server "${name}" ${fault}.`,
      }));
    return {
      tools: tools
        .filter((tool) => isWanted(tool.name))
        .map((tool) => this.definitionOf(name, config, tool)),
      warnings,
    };
  }

  private definitionOf(
    server: string,
    config: McpServerConfig,
    { name, description, inputSchema, isReadOnly, isIdempotent }: McpTool,
  ): ToolDefinition {
    return {
      name,
      description,
      inputSchema,
      runner: 'mcp',
      effect: isReadOnly ? 'read' : 'other',
      repeatable: isReadOnly || isIdempotent,
      run: async (input, context) => {
        const send = async (): Promise<OutputWithImages> =>
          (await this.connect(server, config)).call(name, input, context);
        try {
          const { text, images } = await send().catch((error: unknown) =>
            error instanceof NotSent ? send() : Promise.reject(error as Error),
          );
          return new OutputWithImages(withoutSecrets(text, secretsOf(config)), images);
        } catch (error) {
          const message = withoutSecrets(messageOf(error), secretsOf(config));
          if (error instanceof OutcomeUnknown) throw new OutcomeUnknown(message);
          throw new Error(
            error instanceof NotSent
              ? `The call was not run, since its server cannot be reached: ${message}`
              : message,
            { cause: error },
          );
        }
      },
    };
  }

  request(
    name: string,
    tenant: string,
    method: string,
    params: JsonObject | undefined,
  ): Promise<JsonObject> {
    return this.twice(name, this.require(name, tenant), (connection) =>
      connection.request(method, params),
    );
  }

  async onApplicationShutdown(): Promise<void> {
    const closed = Promise.allSettled(
      [...this.connections.values()].map(async (connection) => (await connection).close()),
    );
    // A server that never finishes its handshake must not hold up a shutdown.
    await waitAtMost(3000, closed);
  }

  /** For what changes nothing: a server that has restarted refuses the old session once. */
  private async twice<Result>(
    name: string,
    config: McpServerConfig,
    ask: (connection: McpConnection) => Promise<Result>,
  ): Promise<Result> {
    const wasOpen = (await this.connections.get(name)?.catch(() => undefined))?.isOpen;
    const once = async (): Promise<Result> => ask(await this.connect(name, config));
    try {
      return await once().catch((error: unknown) =>
        error instanceof OutcomeUnknown || (error instanceof NotSent && wasOpen)
          ? once()
          : Promise.reject(error as Error),
      );
    } catch (error) {
      const why = withoutSecrets(messageOf(error), secretsOf(config)).slice(0, 1000);
      throw new RunnelError('upstream_failed', `The MCP server "${name}" failed: ${why}`);
    }
  }

  private async connect(name: string, config: McpServerConfig): Promise<McpConnection> {
    const known = this.connections.get(name);
    const open = await known?.catch(() => undefined);
    if (open?.isOpen) return open;
    // Another caller may have begun the next connection meanwhile.
    const next = this.connections.get(name);
    if (next && next !== known) return next;
    const rest = this.resting.get(name);
    if (rest && performance.now() < rest.until) throw rest.error;
    const opening = import('./mcp-connection').then(({ McpConnection }) =>
      McpConnection.open(config),
    );
    this.connections.set(name, opening);
    opening.catch((error: unknown) => {
      if (error instanceof NotSent && error.wasSlow)
        this.resting.set(name, { until: performance.now() + REST_MS, error });
    });
    return opening;
  }
}

/** Short values, such as "1" or "production", are settings and not secrets. */
function secretsOf({ headers = {}, env = {} }: McpServerConfig): string[] {
  return [...Object.values(headers), ...Object.values(env)].filter(
    (value) => value.length >= 12 && !value.startsWith('/'),
  );
}
