import { piecesOf } from '@runnel/contracts';
import { checkpoint } from '@runnel/sessions/domain';
import type { SessionFeeds } from '@runnel/streaming';
import type { LeasedRun } from '../leased-run';
import { awaitAnswer, type CallResult } from './await-answer';
import type { LimitMeter } from './limit-meter';
import type { ProviderCall } from './provider-call';

/** One model call: its tokens go straight to the live stream, and now and then to the log. */
export async function streamAnswer(
  leased: LeasedRun,
  call: ProviderCall,
  feeds: SessionFeeds,
  meter?: LimitMeter,
): Promise<CallResult> {
  const { run, journal, config, lease } = leased;
  const { answer } = call;
  const messageId = run.draft?.messageId ?? '';
  const source = {
    tenant: journal.ref.tenant,
    session_id: journal.ref.id,
    run_id: lease.runId,
    attempt: run.record.attempt,
    message_id: messageId,
  };
  const deltas = feeds.writer(source, leased.span.traceparent);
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

  try {
    return await awaitAnswer(leased, call, (piece) => {
      meter?.count(piece.text, answer.usage);
      deltas.write(piece);
    });
  } finally {
    clearInterval(checkpoints);
    deltas.close();
  }
}
