import { Injectable, type OnModuleInit } from '@nestjs/common';
import {
  messageOf,
  RunnelError,
  StartupError,
  type CodeTool,
  type Config,
  type JsonObject,
} from '@runnel/contracts';
import { Host, TextWork, workOwner } from '@runnel/host';
import { cleanJson, isObject, JsonMeter, quoteLongNumbers } from '@runnel/json';
import pTimeout from 'p-timeout';
import { OutcomeUnknown, type ToolDefinition } from '../tool';
import { defineTool } from './define-tool';

const DEFAULT_TIMEOUT_MS = 600_000;

/** The application's own tools, which a run offers as `{type: "code", name}`. */
@Injectable()
export class CodeTools implements OnModuleInit {
  private readonly byName = new Map<string, ToolDefinition>();

  constructor(
    private readonly host: Host,
    private readonly text: TextWork,
  ) {}

  async onModuleInit(): Promise<void> {
    for (const [name, tool] of Object.entries(this.host.extensions.tools ?? {})) {
      try {
        const definition = this.guarded(name, tool);
        const fault = await this.text.schemaFault(workOwner(''), definition.inputSchema);
        if (fault) throw new Error(fault);
        this.byName.set(name, definition);
      } catch (error) {
        throw new StartupError(`tools.${name}.inputSchema is not usable: ${messageOf(error)}`, {
          cause: error,
        });
      }
    }
  }

  require(name: string): ToolDefinition {
    const tool = this.byName.get(name);
    if (tool) return tool;
    throw new RunnelError(
      'invalid_request',
      `There is no code tool "${name}". There are: ${[...this.byName.keys()].join(', ') || 'none'}.`,
    );
  }

  /** An application's code may change its input, never return, or give what is no JSON. */
  private guarded(name: string, tool: CodeTool): ToolDefinition {
    const definition = defineTool({ name, runner: 'code' }, tool);
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = tool;
    return {
      ...definition,
      run: async (input, context) => {
        // A number that a double would change arrives as its digits.
        const copy = JSON.parse(quoteLongNumbers(JSON.stringify(input))) as JsonObject;
        const late = new AbortController();
        const signal = AbortSignal.any([context.signal, late.signal]);
        const output = await pTimeout(definition.run(copy, { ...context, signal }).catch(asError), {
          milliseconds: timeoutMs,
          signal: context.signal,
          fallback: () => {
            late.abort();
            throw new OutcomeUnknown(`the tool took over ${timeoutMs} ms`);
          },
        });
        return storable(output, this.host.settings.get().limits);
      },
    };
  }
}

/** An output as JSON that the log can hold; or as its text, if it is too large for that. */
function storable(output: unknown, limits: Config['limits']): unknown {
  if (typeof output === 'string') return output;
  let json: string;
  try {
    json = JSON.stringify([output], (_key, value: unknown) =>
      typeof value === 'bigint' ? String(value) : value,
    ).slice(1, -1);
  } catch (error) {
    throw new Error(
      `The tool ran, but what it gave is not JSON: ${messageOf(error).split('\n')[0]}`,
      { cause: error },
    );
  }
  if (Buffer.byteLength(json) > limits.tool_output_bytes) return json;
  try {
    new JsonMeter(limits).read(json);
    return cleanJson(JSON.parse(json), limits);
  } catch {
    return json;
  }
}

/** Some libraries throw a plain object that has a message. */
function asError(thrown: unknown): never {
  throw isObject(thrown) && typeof thrown.message === 'string' ? new Error(thrown.message) : thrown;
}
