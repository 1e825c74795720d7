import type { OnApplicationShutdown } from '@nestjs/common';
import {
  messageOf,
  RunnelError,
  type Config,
  type JsonObject,
  type McpServerConfig,
} from '@runnel/contracts';
import { waitAtMost } from '@runnel/host';
import { withoutSecrets } from '@runnel/json';
import { OutcomeUnknown, type ToolDefinition } from '../tool';
import type { McpConnection } from './mcp-connection';

/** The operator's MCP servers. Each is connected to when it is first needed, and again after a fault. */
export class McpServers implements OnApplicationShutdown {
  private readonly connections = new Map<string, Promise<McpConnection>>();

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

  async tools(name: string, tenant: string): Promise<ToolDefinition[]> {
    const config = this.require(name, tenant);
    const tools = await this.twice(name, config, (connection) => connection.tools());
    return tools.map(({ name: own, description = '', inputSchema, annotations = {} }) => {
      const readOnly = annotations.readOnlyHint === true;
      return {
        name: own,
        description,
        inputSchema,
        runner: 'mcp',
        effect: readOnly ? 'read' : 'other',
        repeatable: readOnly || annotations.idempotentHint === true,
        run: async (input, { signal }) => {
          try {
            return withoutSecrets(
              await (await this.connect(name, config)).call(own, input, signal),
              secretsOf(config),
            );
          } catch (error) {
            const message = withoutSecrets(messageOf(error), secretsOf(config));
            throw error instanceof OutcomeUnknown
              ? new OutcomeUnknown(message)
              : new Error(message);
          }
        },
      };
    });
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
    const once = async (): Promise<Result> => ask(await this.connect(name, config));
    try {
      return await once().catch((error: unknown) =>
        error instanceof OutcomeUnknown ? once() : Promise.reject(error as Error),
      );
    } catch (error) {
      const why = withoutSecrets(messageOf(error), secretsOf(config)).slice(0, 500);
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
    const opening = import('./mcp-connection').then(({ McpConnection }) =>
      McpConnection.open(config),
    );
    this.connections.set(name, opening);
    return opening;
  }
}

/** Short values, such as "1" or "production", are settings and not secrets. */
function secretsOf({ headers = {}, env = {} }: McpServerConfig): string[] {
  return [...Object.values(headers), ...Object.values(env)].filter(
    (value) => value.length >= 12 && !value.startsWith('/'),
  );
}
