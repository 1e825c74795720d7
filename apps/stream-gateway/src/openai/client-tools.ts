import { JsonObject, shortHash, type Message, type Tool } from '@runnel/contracts';
import type { Run, ToolCall } from '@runnel/sessions/domain';

/** A client's tool, as the client knows it. */
export interface ToolIdentity {
  name: string;
  namespace?: string | null;
  /** It takes free text, and no JSON. */
  custom?: boolean;
}

export interface ClientTool extends ToolIdentity {
  description?: string | null;
  parameters?: JsonObject | null;
  strict?: boolean | null;
  grammar?: { syntax: string; definition: string };
}

/** Not every provider has tools that take free text, so the text stands in one argument. */
const TEXT_INPUT = {
  type: 'object',
  properties: { input: { type: 'string' } },
  required: ['input'],
  additionalProperties: false,
};

export const customArguments = (input: string): string => JSON.stringify({ input });

/** The name that the model is told. Providers have no namespaces, and take 64 characters. */
export function flatName({ name, namespace }: ToolIdentity): string {
  const whole = namespace ? `${namespace}__${name}` : name;
  return /^[\w-]{1,64}$/.test(whole)
    ? whole
    : `${whole.replace(/[^\w-]/g, '_').slice(0, 56)}_${shortHash(whole)}`;
}

export function toolOf(tool: ClientTool): Tool {
  const { description, parameters, strict, custom, grammar } = tool;
  const rules =
    grammar && `The input must follow this ${grammar.syntax} grammar:\n${grammar.definition}`;
  return {
    name: flatName(tool),
    description: [description, rules].filter(Boolean).join('\n\n') || undefined,
    input_schema: custom ? TEXT_INPUT : (parameters ?? undefined),
    strict: strict ?? undefined,
  };
}

/** What a run must keep of these tools to word their calls. */
export function identitiesOf(tools: ToolIdentity[]): ToolIdentity[] {
  const unusual = tools.filter((tool) => tool.custom ?? flatName(tool) !== tool.name);
  return [
    ...new Map(
      unusual.map(({ name, namespace, custom }) => [
        flatName({ name, namespace }),
        { name, namespace, custom },
      ]),
    ).values(),
  ];
}

/** A model's call in the client's own terms. `text` is the arguments, or a custom tool's input. */
export function clientCall(
  run: Run | undefined,
  { name, input }: Pick<ToolCall, 'name' | 'input'>,
): ToolIdentity & { text: string } {
  const tool = (run?.client?.tools as ToolIdentity[] | undefined)?.find(
    (one) => flatName(one) === name,
  ) ?? { name };
  return {
    ...tool,
    text: tool.custom && typeof input?.input === 'string' ? input.input : JSON.stringify(input),
  };
}

/** The calls of an answer that are the client's to make. Runnel's own tools are not shown. */
export function callersCalls({ calls }: Run, { content }: Message): ToolCall[] {
  return content
    .flatMap((part) => (part.type === 'tool_call' ? (calls.get(part.call_id) ?? []) : []))
    .filter(({ started }) => started?.runner === 'caller');
}
