import { Injectable } from '@nestjs/common';
import type { AuditEvent, NewAuditEvent } from '@runnel/contracts';
import { Aggregates, EventLog, type Kind } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { applyToChain, initialChain, type Chain } from './domain/chain';

const AUDIT_KIND: Kind<Chain, AuditEvent> = {
  name: 'audit',
  initial: initialChain,
  apply: applyToChain,
  startsOver: ['audit.sealed'],
};

/** Each tenant's seals. */
@Injectable()
export class AuditChains extends Aggregates<Chain, NewAuditEvent, AuditEvent> {
  constructor(log: EventLog, settings: Settings) {
    super(AUDIT_KIND, log, { cacheBytes: Math.ceil(settings.get().log.cache_bytes / 4) });
  }
}
