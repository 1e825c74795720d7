import { hash } from 'node:crypto';
import {
  hasCode,
  InputPart,
  textOf,
  type ErrorCode,
  type Failure,
  type InputMessage,
  type Part,
} from '@runnel/contracts';
import type { Run, Session } from '@runnel/sessions/domain';
import { Bridge } from './bridge';
import { inputsOf, turnsOf, type PageId } from './chat-history';
import { startRun, type Translation } from './start-run';

/** A message as a chat page holds it. Pages send them all each time, so one is translated only if it is new. */
export interface PageMessage extends PageId {
  role: string;
  input(): InputMessage[];
}

export interface NewTurn extends Omit<Translation, 'input'> {
  messages: PageMessage[];
  /** Whether the page wants a new answer to a message that this run has answered. */
  isRedo(answered: Run): boolean;
}

const LEFT_OUT: Failure = {
  code: 'earlier_input_refused',
  message: 'Some of what the page sent before its last message was refused, and left out.',
};
const INPUT_FAULTS: ErrorCode[] = ['invalid_request', 'payload_too_large', 'file_not_found'];

const idsOf = (run: Run): string[] => inputsOf(run).map(({ id }) => id);

/** Gives the run that answers a page's last message. The session holds the history, so only what it lacks is taken. */
export async function startTurn(bridge: Bridge, session: Session, turn: NewTurn): Promise<string> {
  const { messages } = turn;
  const said = messages.at(-1)?.id ?? '';
  const turns = turnsOf(session);
  const [first] = turns;
  const known = turns.findLast((run) => idsOf(run).includes(said));
  if (known && !turn.isRedo(known)) return known.record.id;

  // A message that the session has never had was lost or refused on its way, and is simply the next.
  const replaced =
    known ?? (first && turn.isRedo(first) && cameWithOldRun(first, messages) ? first : undefined);
  const isFirst = (first ?? replaced) === replaced && session.inherited.length === 0;
  const fresh = isFirst ? messages : lacking(session, messages, replaced);
  // Another tab may have replaced this message since it was first sent, which makes it a new command.
  const earlier = [...session.runs.values()].filter(
    (run) => run.replaced && idsOf(run).includes(said),
  ).length;
  const key = hash(
    'sha256',
    JSON.stringify([said, replaced?.record.id, ...(earlier > 0 ? [earlier] : [])]),
  );
  const start = async (
    sent: PageMessage[],
    keeps: (part: InputPart) => boolean,
  ): Promise<string> => {
    const { input, ids, isWhole } = translated(sent, keeps);
    const { options, vouched } = turn;
    const warnings = [
      ...(vouched.warnings ?? []),
      ...(isWhole && sent === fresh ? [] : [LEFT_OUT]),
    ];
    const run: Translation = {
      input,
      options: { on_busy: 'interrupt', ...options, replaces: replaced?.record.id },
      vouched: { ...vouched, warnings, client: { ...vouched.client, messages: ids } },
    };
    return (await startRun(bridge, session.id, run, key)).id;
  };
  return start(fresh, (part) => InputPart.safeParse(part).success).catch((error: unknown) => {
    // What was refused once stays on the page, and must not be the end of its chat.
    if (fresh.length === 1 || !INPUT_FAULTS.some((code) => hasCode(error, code))) throw error;
    return start(
      isFirst ? [...fresh] : fresh.slice(-1),
      ({ type }) => type !== 'image' && type !== 'file',
    );
  });
}

/** The last message, after any whose sends were lost, or that leave the history with the replaced run. */
function lacking(
  session: Session,
  messages: PageMessage[],
  replaced: Run | undefined,
): PageMessage[] {
  const before = messages.slice(0, -1);
  const again = new Set(replaced && idsOf(replaced));
  if (before.at(-1)?.role !== 'user' && again.size < 2) return messages.slice(-1);
  const had = new Set([...session.runs.values()].flatMap(idsOf));
  const isLacking = ({ id, role }: PageMessage): boolean =>
    again.has(id) || (role === 'user' && !had.has(id));
  return messages.slice(before.findLastIndex((message) => !isLacking(message)) + 1);
}

/** The last message is taken whole. Of those before it, only the parts that `keeps` allows. */
function translated(
  messages: PageMessage[],
  keeps: (part: InputPart) => boolean,
): { input: InputMessage[]; ids: PageId[]; isWhole: boolean } {
  const result = { input: [] as InputMessage[], ids: [] as PageId[], isWhole: true };
  for (const [at, message] of messages.entries()) {
    const isLast = at === messages.length - 1;
    let { metadata } = message;
    for (const { role, content: given } of message.input()) {
      const content = isLast || typeof given === 'string' ? given : given.filter(keeps);
      result.isWhole &&= content.length === given.length;
      if (content.length === 0 && !isLast) continue;
      result.input.push({ role, content });
      result.ids.push({ id: message.id, ...(metadata !== undefined && { metadata }) });
      metadata = undefined;
    }
  }
  return result;
}

/** Version 0.1.0 kept no ids of the history that a chat's first run brought in, so there the texts must match. */
function cameWithOldRun(run: Run, messages: PageMessage[]): boolean {
  const given = inputsOf(run);
  if (run.client || messages.length >= given.length) return false;
  const texts = messages
    .flatMap((message) => message.input())
    .map(({ content }) => (typeof content === 'string' ? content : textOf(content as Part[])));
  return texts.length < given.length && texts.every((text, at) => text === given[at]?.message.text);
}
