import { OPERATION_LIST, Problem, StreamFrame, StreamRequest } from '@runnel/contracts';
import { toJsonSchemas, type Converted } from './json-schemas';

/** `<Operation>Request` and `<Operation>Response` for every operation, and the stream's. */
export function apiSchemas(): Converted<string> {
  const messages = OPERATION_LIST.flatMap(([name, { input, output }]) => [
    [`${name}Request`, input] as const,
    [`${name}Response`, output] as const,
  ]);
  return toJsonSchemas({
    ...Object.fromEntries(messages),
    StreamEventsRequest: StreamRequest,
    StreamEventsResponse: StreamFrame,
    Problem,
  });
}
