import { Injectable } from '@nestjs/common';
import type { NewUsageEvent, UsageEvent } from '@runnel/contracts';
import { Aggregates, EventLog, type Kind } from '@runnel/event-log';
import { Settings } from '@runnel/host';

const USAGE_KIND: Kind<{ through: number }, UsageEvent> = {
  name: 'usage',
  initial: () => ({ through: 0 }),
  apply: (state, { data }) => {
    state.through = data.through;
  },
  startsOver: ['usage.metered'],
};

/** Each tenant's model calls, prepaid or not. */
@Injectable()
export class MeteredUsage extends Aggregates<{ through: number }, NewUsageEvent, UsageEvent> {
  constructor(log: EventLog, settings: Settings) {
    super(USAGE_KIND, log, { cacheBytes: Math.ceil(settings.get().log.cache_bytes / 4) });
  }
}
