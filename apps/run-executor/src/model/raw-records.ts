import { Inject, Injectable } from '@nestjs/common';
import { EventLog } from '@runnel/event-log';
import { LOGGER, waitAtMost, type Logger } from '@runnel/host';
import { withoutQuotations } from '@runnel/memory/domain';
import { Sessions } from '@runnel/sessions';
import { recordKeyOf } from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';
import type { ProviderCall } from './provider-call';

/** A slow store holds up the end of a recorded call for no longer than this, and its tokens never. */
const PATIENCE_MS = 1000;

/** Keeps what went to a provider and what came back, for a run or a tenant that asks for it. */
@Injectable()
export class RawRecords {
  constructor(
    private readonly log: EventLog,
    private readonly sessions: Sessions,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  /** For the call that the run is about to make. */
  keyOf({ run }: LeasedRun, isSide = false): string {
    return recordKeyOf(
      run.record.id,
      run.record.attempt,
      run.steps + 1,
      isSide ? run.summaries : undefined,
    );
  }

  async keep(
    { journal: { ref }, lease }: LeasedRun,
    key: string,
    { answer, target }: ProviderCall,
  ): Promise<void> {
    const { traffic } = answer;
    if (!traffic) return;
    const write = async (): Promise<void> => {
      const record = traffic.toRecord(target.config, withoutQuotations);
      await this.log.artifacts.putNamed(ref, key, Buffer.from(record));
      await this.sessions.removeArtifactsIfErased(ref);
    };
    const written = write().catch((err: unknown) => {
      this.logger.warn({ err, run_id: lease.runId }, "cannot keep a call's raw record");
    });
    await waitAtMost(PATIENCE_MS, written);
  }
}
