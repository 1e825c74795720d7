import { Injectable } from '@nestjs/common';
import type { Context } from '@runnel/access';
import { JsonObject, RunnelError, Runtime, RuntimePatch, Slug } from '@runnel/contracts';
import { requireFeature, validate } from '@runnel/host';
import { Cancellation, SessionAccess } from '@runnel/sessions';
import { cancelRun, requireMayStop, stopCall } from '@runnel/sessions/domain';
import { McpServers, sandboxStatus } from '@runnel/tools';
import { z } from 'zod';
import { Runtimes } from './runtimes';

const StopTask = z
  .strictObject({
    run_id: z.string().optional(),
    call_id: z.string().optional(),
    task_id: z.string().optional(),
  })
  .refine(
    (params) => Object.keys(params).length > 0,
    'needs a run_id, a call_id, or either as task_id',
  );

const McpMessage = z.strictObject({
  server: Slug,
  message: z.looseObject({
    id: z.unknown().optional(),
    method: z.string(),
    params: JsonObject.optional(),
  }),
});

/** A tool call has to pass policies and approvals, so it cannot be made from here. */
const MCP_METHODS = [
  'ping',
  'tools/list',
  'prompts/list',
  'prompts/get',
  'resources/list',
  'resources/templates/list',
  'resources/read',
  'completion/complete',
];

type Method = (call: Context, sessionId: string, params: JsonObject) => Promise<JsonObject>;

/** The methods of `POST /v1/sessions/{id}/control`. */
@Injectable()
export class ControlMethods {
  private readonly methods: Record<string, Method> = {
    set_model: this.setter(Runtime.pick({ model: true })),
    set_max_thinking_tokens: this.setter(Runtime.pick({ max_thinking_tokens: true })),
    set_permission_mode: (call, id, { mode, ...params }) =>
      this.setter(Runtime.pick({ permission_mode: true }))(call, id, {
        permission_mode: mode,
        ...params,
      }),
    set_config: this.setter(RuntimePatch),
    stop_task: (call, id, params) => this.stopTask(call, id, parse(StopTask, params)),
    mcp_message: (call, _id, params) => this.mcpMessage(call, parse(McpMessage, params)),
    sandbox_setup: async ({ config }) => ({ status: await sandboxStatus(config.workspaces.shell) }),
  };

  constructor(
    private readonly access: SessionAccess,
    private readonly runtimes: Runtimes,
    private readonly cancellation: Cancellation,
    private readonly mcp: McpServers,
  ) {}

  call(call: Context, sessionId: string, name: string, params: JsonObject): Promise<JsonObject> {
    const method = Object.hasOwn(this.methods, name) ? this.methods[name] : undefined;
    if (method) return method(call, sessionId, params);
    throw new RunnelError(
      'not_supported',
      `method ${JSON.stringify(name)} is not supported; use one of: ${Object.keys(this.methods).join(', ')}`,
    );
  }

  private setter(schema: z.ZodType<RuntimePatch>): Method {
    return (call, sessionId, params) =>
      this.runtimes.update(call, sessionId, parse(schema, params));
  }

  private async stopTask(
    call: Context,
    session_id: string,
    params: z.infer<typeof StopTask>,
  ): Promise<JsonObject> {
    const { task_id, call_id = task_id, run_id = task_id } = params;
    const { journal, appended } = await this.access.change(call, { session_id }, (session) => {
      if (params.call_id === undefined && session.runs.has(run_id ?? ''))
        return cancelRun(session, run_id ?? '', 'user');
      const owner = [...session.runs.values()].find((run) => run.calls.has(call_id ?? ''));
      if (owner && call.user) requireMayStop(call.user, owner, call_id ?? '');
      if (owner) return stopCall(owner, call_id ?? '');
      throw new RunnelError('run_not_found', 'The session has no run or tool call of that id.');
    });
    await this.cancellation.finish(
      await this.cancellation.followUp(journal, call.origin),
      call.origin,
    );
    return { stopped: appended.length > 0 };
  }

  private async mcpMessage(
    { caller, config }: Context,
    { server, message }: z.infer<typeof McpMessage>,
  ): Promise<JsonObject> {
    requireFeature(config, 'mcp');
    if (!MCP_METHODS.includes(message.method)) {
      throw new RunnelError(
        'not_supported',
        `message.method must be one of: ${MCP_METHODS.join(', ')}`,
      );
    }
    const result = await this.mcp.request(server, caller.tenant.id, message.method, message.params);
    return { jsonrpc: '2.0', id: message.id ?? null, result };
  }
}

function parse<Params>(schema: z.ZodType<Params>, params: JsonObject): Params {
  return validate(z.object({ params: schema }), { params }).params;
}
