import type { Message } from '@runnel/contracts';
import { replayOf } from '../prompt/replay';
import type { Run } from '../runs/run';
import type { Session } from '../sessions/session';

const isShown = ({ role, content }: Message): boolean =>
  (role === 'user' && content.length > 0) ||
  content.some((part) => part.type !== 'text' || part.text !== '');

/** The conversation as a chat page shows it: whole turns in order, then the inputs that wait. */
export function transcriptOf(session: Session): Message[] {
  const waiting = [...session.live].filter((run) => !run.turn && !run.parent);
  return [
    ...session.inherited.flat(),
    ...[...session.turns, ...waiting].flatMap((run) =>
      run.replaced ? [] : [...run.messages, ...run.inbox],
    ),
  ].filter(isShown);
}

/** How many messages of the transcript can no longer move: an answer may yet come after them. */
export function finalCount(session: Session): number {
  const open = session.turns.findIndex((run) => run.endedAt === undefined);
  const turns = open < 0 ? session.turns : session.turns.slice(0, open + 1);
  return [...session.inherited, ...turns.map((run) => (run.replaced ? [] : run.messages))]
    .flat()
    .filter(isShown).length;
}

/** The turns as they stood at a sequence, to be the first event of a fork. */
export function historyUpTo(session: Session, sequence: number): Message[][] {
  const own = session.turns.map((run) =>
    replayOf(run).flatMap((m) => (m && m.sequence <= sequence ? m : [])),
  );
  return [...session.inherited, ...own]
    .filter((turn) => turn.length > 0)
    .map((turn) => turn.map((message) => ({ ...message, sequence: 1 })));
}

/** The answer whose calls a tool result in new input would answer, with its run unless it was inherited. */
export function lastAnswerOf({ turns, inherited }: Session): { answer?: Message; run?: Run } {
  const isAnswer = ({ role }: Message): boolean => role === 'assistant';
  const run = turns.findLast(
    ({ steps, records, messages }) => steps > 0 || (records && messages.some(isAnswer)),
  );
  return { run, answer: (run?.messages ?? inherited.flat()).findLast(isAnswer) };
}

/** Finds a message in any turn, also in one that was replaced. */
export function findMessage(
  { inherited, runs }: Session,
  id: string,
): { message: Message; among: Message[]; run?: Run } | undefined {
  const lists: { among: Message[]; run?: Run }[] = [
    ...inherited.map((among) => ({ among })),
    ...[...runs.values()].flatMap((run) =>
      run.parent
        ? []
        : [
            { run, among: run.messages },
            { run, among: run.inbox },
          ],
    ),
  ];
  for (const list of lists) {
    const message = list.among.find((one) => one.id === id);
    if (message) return { ...list, message };
  }
  return undefined;
}
