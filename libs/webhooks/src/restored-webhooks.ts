import { LOG_STREAM, type Ref, type TenantEvent } from '@runnel/contracts';
import { appendUnguarded, type BackupLine, type Broker } from '@runnel/event-log';

/** What was pending in a backup may have been sent since, so a restore leaves it for a person to retry. */
export class RestoredWebhooks {
  private readonly live = new Map<string, Ref>();

  note(line: BackupLine): void {
    if (line.type !== 'message' || line.stream !== LOG_STREAM) return;
    if (!/^runnel\.log\.[^.]+\.tenant\.[^.]+\.webhook\./.test(line.subject)) return;
    const { type, tenant, data } = JSON.parse(line.text ?? '{}') as TenantEvent;
    if (type === 'webhook.created') this.live.set(data.webhook_id, { tenant, id: data.webhook_id });
    if (type === 'webhook.deleted') this.live.delete(data.webhook_id);
  }

  async abandonPending(broker: Broker): Promise<void> {
    for (const ref of this.live.values())
      await appendUnguarded(broker, 'webhook', ref, { type: 'delivery.abandoned', data: {} });
  }
}
