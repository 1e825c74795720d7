import { Injectable } from '@nestjs/common';
import type { Memory, MemoryEvent, NewMemoryEvent } from '@runnel/contracts';
import { Aggregates, EventLog, type Kind, type Origin } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { applyToMemory, forgetMemory, type ForgetReason, type MemoryState } from './domain/memory';

const MEMORY_KIND: Kind<MemoryState, MemoryEvent> = {
  name: 'memory',
  initial: (id) => ({ id, memory: undefined }),
  apply: applyToMemory,
  startsOver: ['memory.forgotten'],
};

/** Each memory's events. */
@Injectable()
export class Memories extends Aggregates<MemoryState, NewMemoryEvent, MemoryEvent> {
  constructor(log: EventLog, settings: Settings) {
    super(MEMORY_KIND, log, { cacheBytes: Math.ceil(settings.get().log.cache_bytes / 4) });
  }

  /** `stillSo` looks at the memory as it is now, since a projection chose it by how it was. */
  async forget(
    tenant: string,
    id: string,
    reason: ForgetReason,
    stillSo: (memory: Memory) => boolean,
    origin?: Origin,
  ): Promise<boolean> {
    const { appended } = await this.execute(
      { tenant, id },
      (state) => (state.memory && stillSo(state.memory) ? forgetMemory(state, reason) : []),
      origin,
    );
    return appended.length > 0;
  }
}
