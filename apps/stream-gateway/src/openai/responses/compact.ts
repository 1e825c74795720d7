import { randomUUID } from 'node:crypto';
import { grantOf } from '@runnel/access';
import { requireUserFields, requireUserOperation } from '@runnel/access/domain';
import { isInstruction, JsonObject, type Failure } from '@runnel/contracts';
import { z } from 'zod';
import { Bridge } from '../../bridge/bridge';
import { failureOf } from '../../bridge/follow-run';
import { throwawayFor } from '../../bridge/start-run';
import { secondsOf } from '../answer-fields';
import { addItems } from '../conversations/add-items';
import { systemItem } from '../conversations/conversation-items';
import { defaultAgentOf, targetOf } from '../model-names';
import { ParameterError } from '../openai-errors';
import { parseParameters, SharedParameters } from '../parameters';
import { requireSameUser } from '../run-options';
import { requireResponse, responseIdOf } from './find-response';
import { inputOf, Items, type Resolved } from './input-items';
import { COMPACTION_SEAL, resolveItems } from './resolve-items';
import { responseUsage } from './response-object';
import { systemOf } from './run-prompt';

const WAIT_MS = 600_000;

const CompactRequest = SharedParameters.extend({
  model: z.string().min(1).max(256),
  input: Items.default([]),
  previous_response_id: z.string().max(1024).optional(),
});

/** Summarizes a history in a throwaway session, and gives the items that can stand in its place. */
export async function compact(
  bridge: Bridge,
  body: JsonObject,
): Promise<{ compaction: JsonObject } | { failure: Failure }> {
  const request = parseParameters(CompactRequest, body);
  const { previous_response_id: previous } = request;
  const { agentId, options, listed } = targetOf(bridge, request.model);
  const user = grantOf(bridge.caller);
  if (user) requireUserOperation(user, 'CompactSession');
  // The route goes in on the gateway's word, so it is first held to the rules of a run's.
  if (user) requireUserFields(user, 'StartRun', options);
  const { items } = await resolveItems(bridge, request.input);
  const source = previous === undefined ? undefined : await requireResponse(bridge, previous);
  if (!source && items.every(isInstruction))
    throw new ParameterError('input', 'input holds nothing to compact.');
  if (source) requireSameUser(request, source.session);
  const extras = { key: null, vouched: { throwaway: throwawayFor(2 * WAIT_MS) } };
  const { id: session_id } = await (source
    ? bridge.call(
        'ForkSession',
        { session_id: source.session.id, sequence: source.run.endedAt },
        extras,
      )
    : bridge.call(
        'CreateSession',
        {
          agent_id: agentId ?? defaultAgentOf(bridge.caller),
          user_id: request.safety_identifier ?? request.user,
        },
        extras,
      ));
  try {
    await addItems(bridge, await bridge.session(session_id), items, null);
    const { id } = await bridge.call(
      'CompactSession',
      { session_id, wait_ms: WAIT_MS },
      { key: null, vouched: { options: { ...options, ...listed } } },
    );
    const { run } = await bridge.run(id);
    const { status, created_at, usage } = run.record;
    if (status !== 'completed' || !run.summary)
      return {
        failure: failureOf(run, bridge.caller) ?? {
          code: 'timeout',
          message: 'The summary was not finished. Send the request again.',
        },
      };
    const summary = {
      id: `cmp_${randomUUID()}`,
      type: 'compaction',
      encrypted_content: bridge.seal(COMPACTION_SEAL, run.summary.text),
    };
    // A user token is never shown a key's instructions.
    const standing = (user ? (['user'] as const) : (['key', 'user'] as const)).flatMap((of) =>
      source ? systemOf(source.run, of).messages || [] : [],
    );
    const output = [
      ...standing.map((text) => systemItem(`msg_${randomUUID()}`, text)),
      ...instructionsIn(items),
      summary,
      ...unansweredIn(items),
    ];
    return {
      compaction: {
        id: responseIdOf(id),
        object: 'response.compaction',
        created_at: secondsOf(created_at),
        output,
        usage: responseUsage(usage),
      },
    };
  } finally {
    bridge.abandonSession(session_id);
  }
}

/** A summary is the model's own words, so instructions stay outside it. */
function instructionsIn(items: Resolved[]): JsonObject[] {
  return inputOf(items.filter(isInstruction)).system.map((text) =>
    systemItem(`msg_${randomUUID()}`, text),
  );
}

/** A call whose output is still to come must be there when it does. */
function unansweredIn(items: Resolved[]): JsonObject[] {
  const answered = new Set(items.flatMap((item) => ('output' in item ? item.call_id : [])));
  const lastSaid = items.findLastIndex((item) => 'role' in item && item.role === 'user');
  return items
    .slice(lastSaid + 1)
    .flatMap((item) =>
      'name' in item && !answered.has(item.call_id)
        ? { ...item, id: item.id ?? `fc_${item.call_id}`, status: 'completed' }
        : [],
    );
}
