import { estimateUsage, piecesOf } from '@runnel/contracts';
import { issuerOf, priceCall, ProviderError, type Ending } from '@runnel/providers';
import { checkpoint, type CallRecord } from '@runnel/sessions/domain';
import type { SessionFeeds } from '@runnel/streaming';
import { Interruption, type LeasedRun } from '../leased-run';
import type { LimitMeter } from './limit-meter';
import { inputTokensOf } from './model-request';
import type { ProviderCall } from './provider-call';
import { Watchdog } from './watchdog';

export interface CallResult {
  /** All that the provider gave, partial unless it said that it had finished. */
  message: CallRecord;
  error?: ProviderError;
  /** Whether any text went out to viewers. */
  shown: boolean;
}

/** One model call: its tokens go straight to the live stream, and now and then to the log. */
export async function streamAnswer(
  leased: LeasedRun,
  call: ProviderCall,
  feeds: SessionFeeds,
  meter?: LimitMeter,
): Promise<CallResult> {
  const { run, journal, config, lease } = leased;
  const { target, request, answer } = call;
  const messageId = run.draft?.messageId ?? '';
  const source = {
    tenant: journal.ref.tenant,
    session_id: journal.ref.id,
    run_id: lease.runId,
    attempt: run.record.attempt,
    message_id: messageId,
  };
  const deltas = feeds.writer(source, leased.span.traceparent);
  const watchdog = new Watchdog(config.timeouts, (error) => {
    call.abort(error);
  });
  const interrupt = (): void => {
    call.abort(leased.signal.reason);
  };
  let firstTokenAt: Date | undefined;
  call.listen({
    onText: (piece) => {
      firstTokenAt ??= new Date();
      watchdog.sawOutput();
      meter?.count(piece.text, answer.usage);
      deltas.write(piece);
    },
    onProgress: () => {
      watchdog.sawEvent();
    },
  });
  let saving = false;
  const checkpoints = setInterval(() => {
    if (saving) return;
    saving = true;
    const text = piecesOf(answer.content());
    // A checkpoint that fails is made up for by the next.
    void leased
      .write((session) => checkpoint(session, lease, messageId, text))
      .catch(() => undefined)
      .finally(() => (saving = false));
  }, config.executor.checkpoint_ms);

  let ending: Ending | undefined;
  let error: ProviderError | undefined;
  leased.signal.addEventListener('abort', interrupt);
  try {
    if (leased.signal.aborted) interrupt();
    ending = await call.ending;
  } catch (thrown) {
    if (thrown instanceof ProviderError) error = thrown;
    else if (!(thrown instanceof Interruption)) throw thrown;
  } finally {
    leased.signal.removeEventListener('abort', interrupt);
    clearInterval(checkpoints);
    watchdog.stop();
    deltas.close();
  }

  const content = answer.content();
  const reported = ending && answer.usage;
  const usage = reported ?? estimateUsage(inputTokensOf(request), content, answer.usage);
  const message = {
    message_id: messageId,
    content,
    partial: !ending,
    usage,
    ...priceCall(config, {
      provider: target.id,
      model: target.model,
      usage,
      onOwnKey: target.onOwnKey,
    }),
    stop_reason: ending?.stopReason ?? null,
    raw_stop_reason: ending?.rawStopReason,
    raw_usage: answer.rawUsage,
    response_id: answer.responseId,
    issuer: issuerOf(target.config, request),
    first_token_at: firstTokenAt?.toISOString(),
    last_token_at: watchdog.lastHeard.toISOString(),
  };
  return { message, error, shown: piecesOf(content).length > 0 };
}
