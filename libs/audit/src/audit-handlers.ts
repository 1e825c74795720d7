import { Injectable } from '@nestjs/common';
import type { Call, Reply } from '@runnel/access';
import { AuditEntry } from '@runnel/contracts';
import { EventLog } from '@runnel/event-log';
import { inFormat } from '@runnel/projections';
import { AuditQueries } from './tables/audit-queries';
import { verifyChain } from './verify-chain';

@Injectable()
export class AuditHandlers {
  constructor(
    private readonly queries: AuditQueries,
    private readonly log: EventLog,
  ) {}

  async ListAudit({ caller, input }: Call<'ListAudit'>): Reply<'ListAudit'> {
    return inFormat(
      await this.queries.list(caller.tenant.id, input),
      input.format,
      Object.keys(AuditEntry.shape),
    );
  }

  async VerifyAudit({ caller: { tenant } }: Call<'VerifyAudit'>): Reply<'VerifyAudit'> {
    await this.queries.caughtUp(tenant.id);
    return verifyChain(tenant.id, this.log, this.queries);
  }
}
