import { estimateUsage, piecesOf, type Failure, type Piece } from '@runnel/contracts';
import { priceCall, ProviderError, type Ending, type ModelRequest } from '@runnel/providers';
import type { CallRecord } from '@runnel/sessions/domain';
import { Interruption, type LeasedRun } from '../leased-run';
import { inputTokensOf } from './model-request';
import type { ProviderCall } from './provider-call';
import { Watchdog } from './watchdog';

export interface CallResult {
  request: ModelRequest;
  /** All that the provider gave, partial unless it said that it had finished. */
  message: CallRecord;
  error?: ProviderError;
  /** Whether the model had begun to write or to think, which costs something. */
  shown: boolean;
  /** What the model did not take of the request, and why it refused. */
  warnings: Failure[];
}

/** Sees a call to its end, its time-out or its run's interruption, and prices what it used. */
export async function awaitAnswer(
  leased: LeasedRun,
  call: ProviderCall,
  onText?: (piece: Piece) => void,
): Promise<CallResult> {
  const { config, run } = leased;
  const { target, request, answer } = call;
  const messageId = run.draft?.messageId ?? '';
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
      onText?.(piece);
    },
    onProgress: () => {
      if (answer.isBusy) watchdog.sawOutput();
      watchdog.sawEvent();
    },
  });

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
    watchdog.stop();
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
      ...(!target.atOwnAddress && {
        serviceTier: answer.serviceTier,
        statedCostUsd: answer.statedCostUsd,
      }),
    }),
    ...(ending?.pauses && run.steps + 1 < leased.maxSteps && { pauses: true }),
    ...(request.continues && { continues: true }),
    stop_reason: ending?.stopReason ?? null,
    raw_stop_reason: ending?.rawStopReason,
    raw_usage: answer.rawUsage,
    response_id: answer.responseId,
    issuer: answer.issuer,
    first_token_at: firstTokenAt?.toISOString(),
    last_token_at: watchdog.lastHeard?.toISOString(),
  };
  const shown = piecesOf(content).length > 0 || content.some(({ type }) => type === 'reasoning');
  const warnings = Array.from(answer.unsupported, (name) => ({
    code: 'unsupported_option',
    message: `The model "${target.model}" does not take ${name}, so that was left out.`,
  }));
  if (answer.refusedBecause)
    warnings.push({ code: 'model_refused', message: answer.refusedBecause });
  return { request, message, error, shown, warnings };
}
