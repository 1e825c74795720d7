import { isEndUser } from '@runnel/access';
import {
  isAttachment,
  isInstruction,
  JsonObject,
  type Message,
  type Part,
} from '@runnel/contracts';
import { coerce } from '@runnel/host';
import { pageOfList } from '@runnel/projections';
import { transcriptOf, type Run, type Session } from '@runnel/sessions/domain';
import { z } from 'zod';
import { ownFileId } from '../../bridge/attachment-parts';
import { Bridge } from '../../bridge/bridge';
import { inputsOf, shownUrl } from '../../bridge/chat-history';
import { ParameterError } from '../openai-errors';
import { parseParameters } from '../parameters';
import { callItem, spokenItems, type OutputItem } from '../responses/output-items';
import { addedSystemOf, firstItemsOf } from '../responses/run-prompt';
import { GO_ON } from '../run-options';

/** An item, and the parts of a message that it stands for. It is worded only if it is shown. */
export interface Listed {
  id: string;
  item(): JsonObject;
  place?: { message_id: string; parts: number[] };
}

const Listing = z.object({
  limit: z.int().min(1).max(100).default(20),
  order: z.enum(['asc', 'desc']).default('desc'),
  after: z.string().optional(),
});

export function systemItem(id: string, text: string): JsonObject {
  return {
    id,
    type: 'message',
    role: 'system',
    status: 'completed',
    content: [{ type: 'input_text', text }],
  };
}

function userContent(part: Part, file_id: string | undefined): JsonObject[] {
  if (part.type === 'text') return part.text ? [{ type: 'input_text', text: part.text }] : [];
  if (part.type === 'file')
    return [
      {
        type: 'input_file',
        filename: part.filename,
        ...(file_id ? { file_id } : { file_url: part.url }),
      },
    ];
  return part.type === 'image'
    ? [{ type: 'input_image', detail: part.detail ?? 'auto', image_url: shownUrl(part) }]
    : [];
}

/** Words the messages of one session as items, oldest first. */
class ItemLister {
  private readonly customCalls = new Set<string>();

  constructor(
    private readonly bridge: Bridge,
    private readonly session: Session,
  ) {}

  itemsIn(message: Message): Listed[] {
    const { id: message_id, role, content } = message;
    const run = this.session.runs.get(message.run_id);
    const placeOf = (...types: Part['type'][]): Listed['place'] => ({
      message_id,
      parts: content.flatMap(({ type }, at) => (types.includes(type) ? at : [])),
    });
    const tools = content.flatMap((part, at) => {
      const item = this.toolItem(run, message, part);
      return item ? { id: item.id, item: () => item, place: { message_id, parts: [at] } } : [];
    });
    if (role === 'assistant') {
      const spoken = spokenItems(this.bridge, run, message).map((item) => ({
        id: item.id,
        item: () => item,
        place: item.type === 'message' ? placeOf('text', 'refusal') : placeOf('reasoning'),
      }));
      return [...spoken, ...tools];
    }
    const isFiller = run?.client && content.length === 1 && message.text === GO_ON;
    if (
      isFiller ||
      !content.some((part) => isAttachment(part) || (part.type === 'text' && part.text))
    )
      return tools;
    const item = (): JsonObject => ({
      id: message_id,
      type: 'message',
      role: 'user',
      status: 'completed',
      content: this.bridge
        .withUrls(this.session)(message)
        .content.flatMap((part, at) =>
          userContent(
            part,
            content[at] && 'url' in content[at] && content[at].url
              ? undefined
              : ownFileId(this.session.id, message_id, at),
          ),
        ),
    });
    return [...tools, { id: message_id, item, place: placeOf('text', 'image', 'file') }];
  }

  systemItemsOf(run: Run | undefined): Listed[] {
    if (!run || isEndUser(this.bridge.caller)) return [];
    return addedSystemOf(run).map(({ text }, at) => {
      const id = `sys_${run.requestedAt}_${at}`;
      return { id, item: () => systemItem(id, text) };
    });
  }

  private toolItem(run: Run | undefined, message: Message, part: Part): OutputItem | undefined {
    if (part.type === 'tool_call') {
      const item = callItem(run, message, { ...part, id: part.call_id });
      if (item.type === 'custom_tool_call') this.customCalls.add(part.call_id);
      return item;
    }
    if (part.type !== 'tool_result') return undefined;
    const type = this.customCalls.has(part.call_id)
      ? 'custom_tool_call_output'
      : 'function_call_output';
    return {
      id: `fco_${part.call_id}`,
      type,
      status: 'completed',
      call_id: part.call_id,
      output: part.text,
    };
  }
}

/** Oldest first. */
export function conversationItems(bridge: Bridge, session: Session): Listed[] {
  const lister = new ItemLister(bridge, session);
  const waiting = (session.runs.size === 0 ? firstItemsOf(session).items : [])
    .map((item, at) => ({ id: `item_${at}`, type: 'message', status: 'completed', ...item }))
    .filter((item) => !(isEndUser(bridge.caller) && isInstruction(item)));
  const withSystem = [...session.runs.values()].filter((run) => addedSystemOf(run).length > 0);
  const systemBefore = (sequence: number): Listed[] => {
    const due = withSystem.findIndex(({ requestedAt }) => requestedAt > sequence);
    return withSystem
      .splice(0, due < 0 ? withSystem.length : due)
      .flatMap((run) => lister.systemItemsOf(run));
  };
  return [
    ...waiting.map((item) => ({ id: String(item.id), item: () => item })),
    ...transcriptOf(session).flatMap((message) => [
      ...systemBefore(message.sequence),
      ...lister.itemsIn(message),
    ]),
    ...systemBefore(Infinity),
  ];
}

/** The items that one run was given. */
export function inputItemsOf(bridge: Bridge, session: Session, run: Run): Listed[] {
  const lister = new ItemLister(bridge, session);
  return [
    ...lister.systemItemsOf(run),
    ...inputsOf(run).flatMap(({ message }) => lister.itemsIn(message)),
  ];
}

export function listOf(items: JsonObject[], has_more = false): JsonObject {
  return {
    object: 'list',
    data: items,
    first_id: items[0]?.id ?? null,
    last_id: items.at(-1)?.id ?? null,
    has_more,
  };
}

export function pageOfItems(oldestFirst: Listed[], query: unknown): JsonObject {
  const { limit, order, after } = parseParameters(Listing, coerce(Listing, query) as JsonObject);
  const items = order === 'desc' ? oldestFirst.toReversed() : oldestFirst;
  // A client may have added one call id twice, and a page must never go back.
  const start = items.findLastIndex(({ id }) => id === after) + 1;
  if (after !== undefined && start === 0)
    throw new ParameterError('after', 'after names no item of this list.');
  const { data } = pageOfList(
    items.slice(start, start + limit).map((listed) => listed.item()),
    { limit },
  );
  return listOf(data, items.length > start + data.length);
}
