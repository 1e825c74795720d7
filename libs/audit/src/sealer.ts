import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Keyring, Tenants, type TenantJournal } from '@runnel/access';
import { parseSubject, type AuditFact, type LogEvent } from '@runnel/contracts';
import { EventLog, type Delivered } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { Projections } from '@runnel/projections';
import { AuditChains } from './audit-chains';
import { auditSigner } from './audit-signer';
import { sealFacts, type Signer } from './domain/chain';

/** This many facts fit in one event, unless their ids are very long. */
const FACTS_A_SEAL = 512;

/** Turns each event into a fact without its content, and appends a tenant's facts as one signed seal. */
@Injectable()
export class Sealer {
  private readonly signer: Signer;

  constructor(
    private readonly audits: AuditChains,
    private readonly tenants: Tenants,
    keyring: Keyring,
    private readonly log: EventLog,
    private readonly settings: Settings,
    private readonly projections: Projections,
  ) {
    this.signer = auditSigner(keyring);
  }

  async seal(records: Delivered[]): Promise<void> {
    for (const [tenant, own] of Map.groupBy(
      records,
      ({ subject }) => parseSubject(subject).ref.tenant,
    )) {
      const ref = { tenant, id: tenant };
      const startTime = Date.now();
      const [chain, settings] = await Promise.all([this.audits.read(ref), this.tenants.read(ref)]);
      const isAudited = this.auditedBy(settings);
      const found = own
        .filter(({ position }) => position > chain.state.through)
        .map((record) => ({
          ...record,
          event: this.log.codec.decodeInline<LogEvent>(record).event,
        }))
        .filter(({ event, position }) => event.type === 'settings.changed' || isAudited(position))
        .map((record) => ({ ...record, fact: factOf(record, record.event) }));
      for (let at = 0; at < found.length; at += FACTS_A_SEAL) {
        const some = found.slice(at, at + FACTS_A_SEAL);
        await this.audits.execute(ref, (head) => sealFacts(head, some, this.signer));
      }
      for (const { event } of found)
        this.projections.trace(`audit ${event.type}`, event, startTime);
    }
  }

  /** Goes by the setting as it stood at each event, so that a rebuild decides the same. */
  private auditedBy(journal: TenantJournal): (position: number) => boolean {
    const changes = journal.events.filter((event) => event.type === 'settings.changed');
    return (position) => {
      const inForce = changes.findLast(({ sequence }) => journal.positionOf(sequence) < position);
      return this.settings.get(inForce?.data.settings, journal.ref.id).audit_logging_enabled;
    };
  }
}

/** The digest covers the event's random id, which is purged with it, so erased text cannot be guessed from it. */
function factOf(
  { subject, json }: Delivered,
  { time, type, actor = 'system', run_id }: LogEvent,
): AuditFact {
  const { kind, ref } = parseSubject(subject);
  return {
    time,
    actor,
    action: type,
    resource: `${kind}/${ref.id}`,
    run_id: run_id ?? null,
    digest: hash('sha256', json, 'base64url'),
  };
}
