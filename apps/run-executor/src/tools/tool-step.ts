import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { messageOf, ownedId, RunnelError, type DataOf } from '@runnel/contracts';
import { TextWork, Tracer, workOwner } from '@runnel/host';
import { RunRequests } from '@runnel/runs';
import {
  finishCall,
  isInFlight,
  nextToolEvents,
  pendingLimit,
  type ToolCall,
  type ToolContext,
} from '@runnel/sessions/domain';
import { DEFERRED, OutcomeUnknown, OutputWithImages, truncate } from '@runnel/tools';
import type { LeasedRun } from '../leased-run';
import { Toolboxes, type BoundTool, type Toolbox } from './toolbox';

type Result = NonNullable<ToolCall['result']>;

interface Prepared {
  inputFault?: string;
  /** For a call of an agent: the request for its run, or why there can be none. */
  child?: DataOf<'run.requested'> | RunnelError;
}

/** The child's id comes from the call, so a successor never makes a second one. */
function childIdOf({ lease, session }: LeasedRun, call: ToolCall): string {
  return ownedId('run', hash('sha256', `${lease.runId}/${call.id}`, 'base64url'), session.id);
}

/** Sees to the calls of the model's last answer, until all have results or the run must wait. */
@Injectable()
export class ToolStep {
  constructor(
    private readonly toolboxes: Toolboxes,
    private readonly requests: RunRequests,
    private readonly text: TextWork,
    private readonly tracer: Tracer,
  ) {}

  async run(leased: LeasedRun): Promise<void> {
    const { run, lease } = leased;
    const toolbox = await this.toolboxes.of(leased);
    const running = new Map<ToolCall, { stop: AbortController; done: Promise<void> }>();
    const faults: unknown[] = [];
    const prepared = new Map<ToolCall, Prepared>();
    try {
      while (
        !leased.signal.aborted &&
        faults.length === 0 &&
        (run.open.length > 0 || pendingLimit(run))
      ) {
        // A call is in the log before it runs, so a successor knows that it may have.
        for (const call of run.open.filter((one) => isInFlight(run, one) && !running.has(one))) {
          const stop = new AbortController();
          const done = this.execute(leased, call, toolbox.byName.get(call.name), stop.signal).catch(
            (error: unknown) => {
              faults.push(error);
              leased.review();
            },
          );
          running.set(call, { stop, done });
        }
        for (const [call, { stop }] of running) if (call.result) stop.abort();
        const unprepared = run.open.find((call) => !call.result && !prepared.has(call));
        if (unprepared) {
          prepared.set(
            unprepared,
            await leased.unlessStopped(
              this.prepare(leased, unprepared, toolbox.byName.get(unprepared.name)),
            ),
          );
          continue;
        }
        const context = this.contextOf(leased, toolbox, prepared);
        const isDue = nextToolEvents(leased.session, lease, context).length > 0;
        await (isDue
          ? leased.write((session) => nextToolEvents(session, lease, context))
          : leased.changed());
      }
    } finally {
      // Nothing may still be writing when the workspace is diffed.
      for (const { stop } of running.values()) stop.abort();
      await Promise.all([...running.values()].map(({ done }) => done));
    }
    if (faults.length > 0) throw faults[0];
  }

  /** Deciding cannot wait, so what takes a worker is done before it. */
  private async prepare(
    leased: LeasedRun,
    call: ToolCall,
    tool: BoundTool | undefined,
  ): Promise<Prepared> {
    const {
      context: { tenant },
      session,
      lease,
    } = leased;
    if (!tool || !call.input) return {};
    // An MCP server checks its own calls, so a schema that cannot be compiled here does not stop them.
    const isCheckable =
      tool.runner !== 'mcp' ||
      !(await this.text.schemaFault(
        workOwner(tenant.id, session.record?.user_id),
        tool.inputSchema,
      ));
    const inputFault =
      call.started || !isCheckable
        ? undefined
        : await this.text.inputFault(
            workOwner(tenant.id, session.record?.user_id),
            tool.inputSchema,
            call.input,
          );
    if (inputFault !== undefined || tool.runner !== 'agent' || call.child) return { inputFault };
    const child = this.requests.prepare(tenant, session, {
      runId: childIdOf(leased, call),
      input: [{ role: 'user', content: [{ type: 'text', text: String(call.input.input) }] }],
      options: {},
      parent_run_id: lease.runId,
      called: { agentId: tool.agentId ?? call.name, callId: call.id },
    });
    return {
      child: await child.catch((error: unknown) => {
        if (error instanceof RunnelError) return error;
        throw error;
      }),
    };
  }

  private contextOf(
    leased: LeasedRun,
    { byName }: Toolbox,
    prepared: Map<ToolCall, Prepared>,
  ): ToolContext {
    return {
      tenantPolicies: leased.config.policies,
      mode: leased.options.permission_mode,
      find: (name) => byName.get(name),
      inputFault: (call) => prepared.get(call)?.inputFault,
      spawn: (session, call) => {
        const {
          child = new RunnelError('agent_not_found', 'The agent is no longer among the tools.'),
        } = prepared.get(call) ?? {};
        if (child instanceof RunnelError) throw child;
        return this.requests.accept(session, childIdOf(leased, call), child);
      },
    };
  }

  private async execute(
    leased: LeasedRun,
    call: ToolCall,
    tool: BoundTool | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    const maxBytes = leased.config.limits.tool_output_bytes;
    const span = this.tracer.start(`execute_tool ${call.name}`, {
      parent: leased.span.traceparent,
      attributes: {
        'gen_ai.operation.name': 'execute_tool',
        'gen_ai.tool.name': call.name,
        'gen_ai.tool.call.id': call.id,
        'runnel.tool.runner': tool?.runner,
      },
    });
    let result: Result | 'deferred';
    try {
      const output = await tool?.run?.(call.input ?? {}, {
        tenant: leased.journal.ref.tenant,
        userId: leased.session.record?.user_id ?? undefined,
        sessionId: leased.session.id,
        runId: leased.lease.runId,
        callId: call.id,
        signal,
        traceparent: span.traceparent,
      });
      result = output === DEFERRED ? 'deferred' : resultOf(output, maxBytes);
    } catch (thrown) {
      const unknown = thrown instanceof OutcomeUnknown;
      const message = truncate(messageOf(thrown), maxBytes).toWellFormed();
      result = {
        error: unknown
          ? {
              code: 'outcome_unknown',
              message: `No answer came, so the outcome of this call is unknown: ${message}`,
            }
          : { code: 'tool_error', message },
      };
      span.fail(result.error.code);
    }
    span.end();
    // What a stopped call gives says nothing of what it did.
    if (!signal.aborted)
      await leased.write((session) => finishCall(session, leased.lease, call.id, result));
  }
}

function resultOf(output: unknown, maxBytes: number): Result {
  if (typeof output === 'string') return { output: truncate(output, maxBytes).toWellFormed() };
  if (!(output instanceof OutputWithImages)) return { output: output ?? null };
  let room = maxBytes;
  const images = output.images.filter(({ data = '' }) => (room -= data.length) >= 0);
  const lost =
    images.length < output.images.length
      ? '\n[Images past limits.tool_output_bytes were left out.]'
      : '';
  return {
    output: truncate(output.text, maxBytes).toWellFormed() + lost,
    ...(images.length > 0 && { images }),
  };
}
