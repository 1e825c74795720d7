import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { messageOf, RunnelError, type DataOf } from '@runnel/contracts';
import { finishCall, isInFlight, nextToolEvents, ownedId, pendingLimit } from '@runnel/domain';
import type { ToolCall, ToolContext } from '@runnel/domain';
import { RunRequests, TextWork, Tracer, workOwner } from '@runnel/platform';
import { OutcomeUnknown, truncate } from '@runnel/tools';
import type { HeldRun } from '../held-run';
import { Toolboxes, type BoundTool, type Toolbox } from './toolbox';

type Result = NonNullable<ToolCall['result']>;

interface Prepared {
  inputFault?: string;
  /** For a call of an agent: the request for its run, or why there can be none. */
  child?: DataOf<'run.requested'> | RunnelError;
}

/** The child's id comes from the call, so a successor never makes a second one. */
function childIdOf({ lease, session }: HeldRun, call: ToolCall): string {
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

  async run(held: HeldRun): Promise<void> {
    const { run, lease } = held;
    const toolbox = await this.toolboxes.of(held);
    const running = new Map<ToolCall, { stop: AbortController; done: Promise<void> }>();
    const faults: unknown[] = [];
    const prepared = new Map<ToolCall, Prepared>();
    try {
      while (
        !held.signal.aborted &&
        faults.length === 0 &&
        (run.open.length > 0 || pendingLimit(run))
      ) {
        // A call is in the log before it runs, so a successor knows that it may have.
        for (const call of run.open.filter((one) => isInFlight(run, one) && !running.has(one))) {
          const stop = new AbortController();
          const done = this.execute(held, call, toolbox.byName.get(call.name), stop.signal).catch(
            (error: unknown) => {
              faults.push(error);
              held.review();
            },
          );
          running.set(call, { stop, done });
        }
        for (const [call, { stop }] of running) if (call.result) stop.abort();
        const unprepared = run.open.find((call) => !call.result && !prepared.has(call));
        if (unprepared) {
          prepared.set(
            unprepared,
            await held.unlessStopped(
              this.prepare(held, unprepared, toolbox.byName.get(unprepared.name)),
            ),
          );
          continue;
        }
        const context = this.contextOf(held, toolbox, prepared);
        const isDue = nextToolEvents(held.session, lease, context).length > 0;
        await (isDue
          ? held.write((session) => nextToolEvents(session, lease, context))
          : held.changed());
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
    held: HeldRun,
    call: ToolCall,
    tool: BoundTool | undefined,
  ): Promise<Prepared> {
    const {
      around: { tenant },
      session,
      lease,
    } = held;
    if (!tool || !call.input) return {};
    const inputFault = call.started
      ? undefined
      : await this.text.inputFault(
          workOwner(tenant.id, session.record?.user_id),
          tool.inputSchema,
          call.input,
        );
    if (inputFault !== undefined || tool.runner !== 'agent' || call.child) return { inputFault };
    const child = this.requests.prepare(tenant, session, {
      runId: childIdOf(held, call),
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
    held: HeldRun,
    { byName }: Toolbox,
    prepared: Map<ToolCall, Prepared>,
  ): ToolContext {
    return {
      tenantPolicies: held.config.policies,
      mode: held.options.permission_mode,
      find: (name) => byName.get(name),
      inputFault: (call) => prepared.get(call)?.inputFault,
      spawn: (session, call) => {
        const {
          child = new RunnelError('agent_not_found', 'The agent is no longer among the tools.'),
        } = prepared.get(call) ?? {};
        if (child instanceof RunnelError) throw child;
        return this.requests.accept(session, childIdOf(held, call), child);
      },
    };
  }

  private async execute(
    held: HeldRun,
    call: ToolCall,
    tool: BoundTool | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    const maxBytes = held.config.limits.tool_output_bytes;
    const span = this.tracer.start(`execute_tool ${call.name}`, {
      parent: held.span.traceparent,
      attributes: {
        'gen_ai.operation.name': 'execute_tool',
        'gen_ai.tool.name': call.name,
        'gen_ai.tool.call.id': call.id,
        'runnel.tool.runner': tool?.runner,
      },
    });
    let result: Result;
    try {
      const output = await tool?.run?.(call.input ?? {}, signal);
      result = {
        output:
          typeof output === 'string' ? truncate(output, maxBytes).toWellFormed() : (output ?? null),
      };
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
      await held.write((session) => finishCall(session, held.lease, call.id, result));
  }
}
