import { Injectable } from '@nestjs/common';
import { hasEnded, lineOf, ownerOf } from '@runnel/domain';
import { EventLog, JsonValues } from '@runnel/event-log';
import { Stores } from '@runnel/platform';
import { isWithin } from '@runnel/tools';
import type { HeldRun } from '../held-run';

interface Ticket {
  /** `<tenant>/<run id>` */
  owner: string;
  path: string;
}

const KEY = 'queue';
/** A run that is ended without an executor tells nobody, so a waiting run looks for itself. */
const SWEEP_MS = 1000;

/** Runs that may write to overlapping paths go one at a time, in the order in which they asked. */
@Injectable()
export class WorkspaceTurns {
  constructor(
    private readonly stores: Stores,
    private readonly log: EventLog,
  ) {}

  /** A ticket lasts as long as its run, through pauses and takeovers. */
  async await(held: HeldRun, path: string): Promise<void> {
    const queue = await this.queue();
    const owner = ownerKey(held);
    const family = lineOf(held.run)
      .slice(1)
      .map(({ record }) => `${held.journal.ref.tenant}/${record.id}`);
    const stopWatching = await queue.store.watch(held.review);
    try {
      for (;;) {
        held.signal.throwIfAborted();
        const tickets =
          (await queue.update(KEY, (old = []) =>
            old.some((t) => t.owner === owner) ? old : [...old, { owner, path }],
          )) ?? [];
        const ahead = tickets
          .slice(
            0,
            tickets.findIndex((ticket) => ticket.owner === owner),
          )
          .filter((ticket) => isWithin(ticket.path, path) || isWithin(path, ticket.path));
        // A child works within its ancestor's turn.
        const [first] = ahead;
        if (!first || family.includes(first.owner)) return;
        if (await this.isLive(first.owner)) await held.changed(SWEEP_MS);
        else await this.release(first.owner);
      }
    } finally {
      stopWatching();
    }
  }

  async release(owner: string): Promise<void> {
    await (
      await this.queue()
    ).update(KEY, (old) =>
      old?.some((t) => t.owner === owner) ? old.filter((t) => t.owner !== owner) : old,
    );
  }

  readonly isLive = async (owner: string): Promise<boolean> => {
    const [tenant = '', runId = ''] = owner.split('/');
    const run = (
      await this.log.sessions.read({ tenant, id: ownerOf('run', runId) ?? runId })
    ).state.runs.get(runId);
    return run !== undefined && !hasEnded(run.record);
  };

  private async queue(): Promise<JsonValues<Ticket[]>> {
    return new JsonValues(await this.stores.get('workspaces'));
  }
}

export function ownerKey({ journal, lease }: HeldRun): string {
  return `${journal.ref.tenant}/${lease.runId}`;
}
