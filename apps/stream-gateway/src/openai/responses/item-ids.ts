import { ownerOf } from '@runnel/contracts';
import type { Run } from '@runnel/sessions/domain';

const ITEM_ID = /^(?:msg|rs|fc|ctc)_(\d{1,4})(?:-\d{1,4})?_([\w-]+)$/;

/** An answer's id ends in its step, and that stays the same when an attempt is made again. */
export const stepOf = (messageId: string): string =>
  messageId.slice(messageId.lastIndexOf('_') + 1);

/** An item's id holds its run's, so that a reference to it is found without an index. */
export function itemId(
  kind: 'msg' | 'rs' | 'fc' | 'ctc',
  { record }: Run,
  messageId: string,
  part?: number,
): string {
  return `${kind}_${stepOf(messageId)}${part === undefined ? '' : `-${part}`}_${record.id.slice('run_'.length)}`;
}

export function originOf(
  id: string | null | undefined,
): { runId: string; step: string } | undefined {
  const [, step, run] = ITEM_ID.exec(id ?? '') ?? [];
  return step && run && ownerOf('run', `run_${run}`) !== undefined
    ? { runId: `run_${run}`, step }
    : undefined;
}
