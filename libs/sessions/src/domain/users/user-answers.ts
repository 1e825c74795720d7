import { userRefusal, type UserGrant } from '@runnel/access/domain';
import type { Answerer, Tool, Utterance } from '@runnel/contracts';
import type { Run } from '../runs/run';
import type { Session } from '../sessions/session';
import { takesPostedResult } from '../tools/tool-call';
import { lastAnswerOf } from '../transcript/transcript';

/** Where nothing is said, an ordinary token may answer and a strict one may not. */
export function mayAnswer({ strict }: UserGrant, answerer: Answerer | undefined): boolean {
  return answerer === undefined ? !strict : answerer === 'user';
}

function requireAnswerer(user: UserGrant, name: string, answerer: Answerer | undefined): void {
  if (mayAnswer(user, answerer)) return;
  throw userRefusal(
    `answer the tool ${JSON.stringify(name)}`,
    answerer ? 'none' : 'ordinary',
    'Use an API key, or give the tool answered_by: "user".',
  );
}

export function requireMayAnswer(user: UserGrant, run: Run, callId: string): void {
  const call = run.calls.get(callId);
  if (call && takesPostedResult(call)) requireAnswerer(user, call.name, call.started?.answeredBy);
}

/** Whom each policy that asks has named. A permission mode asks with no policy. */
export function approversOf(run: Run, callId: string): (Answerer | undefined)[] {
  const limit = run.violations.get(callId);
  const asking = limit
    ? [limit]
    : [...run.violations.values()].filter(({ call_id }) => call_id === callId);
  return asking.length > 0 ? asking.map(({ approver }) => approver) : [undefined];
}

/** Every policy that asks must let the user decide. */
export function requireMayDecide(
  user: UserGrant,
  run: Run,
  callId: string,
  decision: 'approve' | 'deny',
): void {
  if (!run.calls.get(callId)?.approval) return;
  const limit = run.violations.get(callId);
  if (limit && decision === 'approve' && limit.approver !== 'user')
    throw userRefusal('lift a limit');
  const approvers = approversOf(run, callId);
  if (approvers.every((approver) => mayAnswer(user, approver))) return;
  throw userRefusal(
    'decide this approval',
    approvers.includes('key') ? 'none' : 'ordinary',
    'Use an API key, or give the policy approver: "user".',
  );
}

/** Stopping a call that waits would answer it. */
export function requireMayStop(user: UserGrant, run: Run, callId: string): void {
  requireMayAnswer(user, run, callId);
  if (run.calls.get(callId)?.approval === 'requested') requireMayDecide(user, run, callId, 'deny');
}

type CallerTool = Extract<Tool, { type?: 'function' }>;

const isCallerTool = (tool: Tool): tool is CallerTool => (tool.type ?? 'function') === 'function';

const answererOf = ({ webhook, answered_by }: CallerTool): Answerer | undefined =>
  webhook === undefined ? answered_by : 'key';

/** A tool of the user's own must not pass for one of the key's that it may not answer. */
export function requireOwnToolNames(
  user: UserGrant,
  own: readonly Tool[],
  keys: readonly Tool[],
): void {
  const names = new Set(own.filter(isCallerTool).map(({ name }) => name));
  for (const tool of keys.filter(isCallerTool)) {
    if (names.has(tool.name)) requireAnswerer(user, tool.name, answererOf(tool));
  }
}

/** A strict token may answer what it declares, so its tools say so. */
export function asUsersTools({ strict }: UserGrant, tools: Tool[]): Tool[] {
  return strict
    ? tools.map((tool) => (isCallerTool(tool) ? { answered_by: 'user', ...tool } : tool))
    : tools;
}

export interface UserInput {
  input: readonly Utterance[];
  /** Every tool that is declared for the run, by a key or by the user. */
  tools: readonly Tool[];
  /** The input is all the history there is, as in a one-shot run. */
  isStateless: boolean;
}

/** Refuses input in which a user speaks for the model, or for a tool that is not the user's to answer. */
export function requireUserInput(
  user: UserGrant,
  session: Session,
  { input, tools, isStateless }: UserInput,
): void {
  if (user.strict && !isStateless && input.some(({ role }) => role === 'assistant')) {
    throw userRefusal(
      'send an assistant message into a session',
      'ordinary',
      'The session keeps its history, so send only what is new.',
    );
  }
  const parts = input.flatMap(({ content }) => content);
  const results = new Set(
    parts.flatMap((part) => (part.type === 'tool_result' ? part.call_id : [])),
  );
  if (results.size === 0) return;
  const answerers = new Map(
    tools.filter(isCallerTool).map((tool) => [tool.name, answererOf(tool)]),
  );
  for (const part of parts) {
    if (part.type === 'tool_call' && answerers.get(part.name) === 'key')
      requireAnswerer(user, part.name, 'key');
  }
  const { run: last, answer } = lastAnswerOf(session);
  for (const part of answer?.content ?? []) {
    if (part.type !== 'tool_call' || !results.has(part.call_id)) continue;
    const started = last?.calls.get(part.call_id)?.started;
    requireAnswerer(user, part.name, started ? started.answeredBy : answerers.get(part.name));
  }
}
