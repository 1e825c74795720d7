import type { JsonObject, PartOf, ToolCallContext } from '@runnel/contracts';
import type { ToolFacts } from '@runnel/sessions/domain';

export interface ToolDefinition extends ToolFacts {
  description: string;
  inputSchema: JsonObject;
  /** Asks the provider to hold the model to the schema. */
  strict?: boolean;
  /** Missing for a tool that the caller or a child run does. What it throws, the model is told. */
  run?(input: JsonObject, context: ToolCallContext & { traceparent?: string }): Promise<unknown>;
}

/** The call may have taken effect, though no answer came. */
export class OutcomeUnknown extends Error {}

/** Cuts text to a size in bytes, between characters, and says so. */
export function truncate(text: string, maxBytes: number): string {
  if (Buffer.byteLength(text) <= maxBytes) return text;
  const kept = new TextDecoder().decode(Buffer.from(text).subarray(0, maxBytes), { stream: true });
  return `${kept}\n[The output was cut off at ${maxBytes} bytes.]`;
}

/** What a tool gives when the model is to see images beside its text. */
export class OutputWithImages {
  constructor(
    readonly text: string,
    readonly images: PartOf<'image'>[],
  ) {}
}

/** The request never reached the tool, so it is safe to send again. */
export class NotSent extends Error {
  constructor(
    message: string,
    /** Finding that out took long, and would again. */
    readonly wasSlow = false,
  ) {
    super(message);
  }
}

/** What a tool gives when its result will come later, through the API. */
export const DEFERRED = Symbol('Deferred');
