import { userRefusal } from '@runnel/access/domain';
import type { RunView } from '@runnel/contracts';
import type { Session } from '@runnel/sessions/domain';
import { withOwnAttachments } from '../../bridge/attachment-parts';
import { Bridge } from '../../bridge/bridge';
import { identitiesOf } from '../client-tools';
import { inputOf, toolsCalledIn, type Resolved } from '../responses/input-items';
import { beforeIn, type AddedSystem } from '../responses/run-prompt';

/** Adds items to a conversation, in a run that calls no model. Its system messages wait for the next response. */
export async function addItems(
  bridge: Bridge,
  session: Session,
  items: Resolved[],
  key?: string | null,
): Promise<RunView> {
  const { userId, strict } = bridge.caller;
  const first = beforeIn(session).first ?? { items: [], byKey: false };
  const old = inputOf(first.items);
  const own = inputOf(items, old.input.length);
  if (strict && own.system.length > 0)
    throw userRefusal(
      'add a system message',
      'ordinary',
      'Set it with an API key, such as on an agent.',
    );
  const system: AddedSystem[] = [
    ...old.system.map((text) => ({ text, byKey: first.byKey })),
    ...own.system.map((text) => ({ text, byKey: userId === undefined })),
  ];
  const vouched = {
    signed: own.signed,
    messages: first.byKey ? old.input.length : 0,
    client: { system, tools: identitiesOf(toolsCalledIn(items)) },
  };
  const messages = await withOwnAttachments(bridge, [...old.input, ...own.input]);
  return bridge.call('AddMessages', { session_id: session.id, messages }, { key, vouched });
}
