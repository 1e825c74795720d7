import { hash } from 'node:crypto';
import { ownedId, type NewRunEvent } from '@runnel/contracts';
import type { Session } from '../sessions/session';
import { about, treeOf, type Run } from './run';

/** A slow side model must not let these pile up. */
const MAX_LEARNING = 16;

/** Learning is a child run, which takes no slot, so neither this turn's end nor the next turn waits for it. */
export function requestLearning(session: Session, run: Run): NewRunEvent[] {
  const { options, record, parent, compacts, replaced, children } = run;
  const isTurn = !parent && !compacts && !replaced && session.record?.erase_at === undefined;
  if (!options.memory?.learn || !isTurn || children.some(({ learns }) => learns)) return [];
  if ([...session.active].filter(({ learns }) => learns).length >= MAX_LEARNING) return [];
  const { provider, model, model_policy, routing, side_model, record_provider_traffic } = options;
  const data = {
    input: [],
    options: {
      provider,
      model,
      model_policy,
      routing,
      side_model,
      record_provider_traffic,
      workspace: null,
    },
    agent_id: record.agent_id,
    agent_version: record.agent_version,
    start: true,
    labels: {},
    metadata: {},
    parent_run_id: record.id,
    compacts: true,
    learns: true,
  };
  return [
    {
      type: 'run.requested',
      run_id: ownedId('run', hash('sha256', `${record.id}/learn`, 'base64url'), session.id),
      data,
    },
  ];
}

/** Takes back what was remembered in a turn that is about to be replaced, and in those after it. */
export function retractFrom({ turns }: Session, first: Run): NewRunEvent[] {
  const runs = turns
    .slice(first.turn?.index ?? turns.length)
    .filter(({ replaced }) => !replaced)
    .flatMap(treeOf);
  const memory_ids = [...new Set(runs.flatMap(({ remembered }) => remembered))];
  const run_ids = runs
    .filter((run) => treeOf(run).some(({ remembered }) => remembered.length > 0))
    .map(({ record }) => record.id);
  return memory_ids.length > 0
    ? [{ type: 'memory.retracted', ...about(first), data: { memory_ids, run_ids } }]
    : [];
}
