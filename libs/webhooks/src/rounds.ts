import { Injectable } from '@nestjs/common';
import { Tenants } from '@runnel/access';
import type { SealedWebhook } from '@runnel/access/domain';
import { logSubject, RunnelError, type DeliveryOutcome, type Ref } from '@runnel/contracts';
import { appendUnguarded, EventLog, lastMessage } from '@runnel/event-log';
import { Lifecycle, Settings, SpanKind, Tracer } from '@runnel/host';
import { outcomeOf, type Due, type Reply } from './domain/attempts';
import { Endpoints, networkCodeOf } from './endpoints';
import { sendableAt, type Sendable } from './sendable-events';
import { DeliveryQueue } from './tables/delivery-queue';

const DELIVERIES_A_ROUND = 256;
/** What one endpoint can have in flight. An event that is larger by itself is the round's last. */
export const MAX_REQUESTS = 16;
const MAX_BYTES = 8 * 1024 * 1024;
/** A round begins no request after this, so it ends within one time-out more. */
export const STARTING_MS = 1000;

/** Sends one endpoint some of its due events, and logs their outcomes in one append. */
@Injectable()
export class Rounds {
  constructor(
    private readonly queue: DeliveryQueue,
    private readonly endpoints: Endpoints,
    private readonly tenants: Tenants,
    private readonly log: EventLog,
    private readonly settings: Settings,
    private readonly lifecycle: Lifecycle,
    private readonly tracer: Tracer,
  ) {}

  async run(ref: Ref): Promise<DeliveryOutcome[]> {
    const { broker } = this.log;
    const last = await lastMessage(broker, logSubject('webhook', ref, '>'));
    const due = await this.queue.due(ref.id, last?.position ?? 0, DELIVERIES_A_ROUND);
    const outcomes: DeliveryOutcome[] = [];
    const sending = new Set<Promise<void>>();
    const stopAt = performance.now() + STARTING_MS;
    let bytes = 0;
    try {
      for (const delivery of due) {
        while (sending.size >= MAX_REQUESTS || bytes >= MAX_BYTES) await Promise.race(sending);
        if (performance.now() > stopAt || this.lifecycle.draining.aborted) break;
        const { position } = delivery;
        if (this.isHopeless(delivery)) {
          outcomes.push({
            position,
            status: 'failed',
            sent: false,
            error: 'Its time ran out behind other events.',
          });
          continue;
        }
        const sendable = await sendableAt(this.log, position);
        const webhook = (await this.tenants.get(ref.tenant)).webhooks.get(ref.id);
        if (!webhook) break;
        if (!sendable) {
          outcomes.push({ position, status: 'dropped', sent: false });
          continue;
        }
        bytes += sendable.body.length;
        const request = this.send(ref.tenant, webhook, sendable).then((reply) => {
          outcomes.push(
            outcomeOf(delivery, reply, this.settings.get().webhooks, Date.now(), Math.random()),
          );
          bytes -= sendable.body.length;
          sending.delete(request);
        });
        sending.add(request);
      }
    } finally {
      await Promise.all(sending);
      if (outcomes.length > 0)
        await appendUnguarded(broker, 'webhook', ref, {
          type: 'delivery.attempted',
          data: { outcomes },
        });
    }
    return outcomes;
  }

  /** An endpoint that hangs takes events more slowly than they come, and its backlog must not grow for ever. */
  private isHopeless({ since }: Due): boolean {
    return Date.now() - since.getTime() > 2 * this.settings.get().webhooks.retry_for_ms;
  }

  private async send(
    tenant: string,
    webhook: SealedWebhook,
    { event, body }: Sendable,
  ): Promise<Reply> {
    const { timeout_ms } = this.settings.get().webhooks;
    const span = this.tracer.start(`deliver ${event.type}`, {
      parent: event.traceparent,
      kind: SpanKind.CLIENT,
      attributes: { 'runnel.webhook.id': webhook.id, 'runnel.run.id': event.run_id },
    });
    const timeout = AbortSignal.timeout(timeout_ms);
    const signal = AbortSignal.any([timeout, this.lifecycle.draining]);
    try {
      const {
        status,
        ok,
        headers,
        body: answer,
      } = await this.endpoints.post(tenant, webhook, {
        id: event.id,
        body,
        traceparent: span.traceparent,
        signal,
      });
      await answer?.cancel().catch(() => undefined);
      span.set({ 'http.response.status_code': status });
      if (!ok) span.fail(String(status));
      return { status, retryAfterMs: Number(headers.get('retry-after')) * 1000 || 0 };
    } catch (error) {
      span.fail('no_answer');
      if (error instanceof RunnelError) return { error: error.message };
      if (timeout.aborted) return { error: `The endpoint gave no answer within ${timeout_ms} ms.` };
      return {
        error: signal.aborted
          ? 'Runnel was stopping.'
          : `The endpoint could not be reached (${networkCodeOf(error)}).`,
      };
    } finally {
      span.end();
    }
  }
}
