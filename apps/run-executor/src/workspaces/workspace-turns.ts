import { Injectable } from '@nestjs/common';
import { ownerOf } from '@runnel/contracts';
import { JsonValues } from '@runnel/event-log';
import { Stores } from '@runnel/host';
import { Sessions } from '@runnel/sessions';
import { hasEnded, lineOf } from '@runnel/sessions/domain';
import { isWithin } from '@runnel/tools';
import type { LeasedRun } from '../leased-run';

interface Ticket {
  /** `<tenant>/<run id>` */
  owner: string;
  path: string;
  ancestors: string[];
}

const overlap = (a: Ticket, b: Ticket): boolean =>
  isWithin(a.path, b.path) || isWithin(b.path, a.path);

/** A child works within its ancestors' turns, so it waits neither for them nor for strangers who wait for them. */
function firstInTheWay(ahead: Ticket[], own: Ticket): Ticket | undefined {
  if (own.ancestors.length === 0) return ahead.find((other) => overlap(other, own));
  const waitsFor = new Map<Ticket, Set<string>>();
  const inTheWayOf = (ticket: Ticket): Ticket[] =>
    [...waitsFor]
      .filter(
        ([other, behind]) =>
          overlap(other, ticket) &&
          !ticket.ancestors.some((above) => above === other.owner || behind.has(above)),
      )
      .map(([other]) => other);
  for (const ticket of ahead)
    waitsFor.set(
      ticket,
      new Set(inTheWayOf(ticket).flatMap((other) => [other.owner, ...(waitsFor.get(other) ?? [])])),
    );
  return inTheWayOf(own)[0];
}

const KEY = 'queue';
/** A run that is ended without an executor tells nobody, so a waiting run looks for itself. */
const SWEEP_MS = 1000;

/** Runs that may write to overlapping paths go one at a time, in the order in which they asked. */
@Injectable()
export class WorkspaceTurns {
  constructor(
    private readonly sessions: Sessions,
    private readonly stores: Stores,
  ) {}

  /** A ticket lasts as long as its run, through pauses and takeovers. */
  async waitForTurn(leased: LeasedRun, path: string): Promise<void> {
    const queue = await this.queue();
    const owner = ownerKey(leased);
    const ancestors = lineOf(leased.run)
      .slice(1)
      .filter(({ record }) => !hasEnded(record))
      .map(({ record }) => `${leased.journal.ref.tenant}/${record.id}`);
    const own = { owner, path, ancestors };
    const stopWatching = await queue.store.watch(leased.review);
    try {
      for (;;) {
        leased.signal.throwIfAborted();
        const tickets =
          (await queue.update(KEY, (old = []) =>
            old.some((t) => t.owner === owner) ? old : [...old, own],
          )) ?? [];
        const first = firstInTheWay(
          tickets.slice(
            0,
            tickets.findIndex((ticket) => ticket.owner === owner),
          ),
          own,
        );
        if (!first) break;
        if (!(await this.isLive(first.owner))) await this.release(first.owner);
        else if (leased.run.clockStopped || !leased.hasLease) await leased.changed(SWEEP_MS);
        else await leased.noteWorkspace('workspace.awaited');
      }
      if (leased.run.clockStopped) await leased.noteWorkspace('workspace.entered');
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
      await this.sessions.read({ tenant, id: ownerOf('run', runId) ?? runId })
    ).state.runs.get(runId);
    return run !== undefined && !hasEnded(run.record);
  };

  private async queue(): Promise<JsonValues<Ticket[]>> {
    return new JsonValues(await this.stores.get('workspaces'));
  }
}

export function ownerKey({ journal, lease }: LeasedRun): string {
  return `${journal.ref.tenant}/${lease.runId}`;
}
