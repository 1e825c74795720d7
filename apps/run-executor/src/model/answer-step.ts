import { Injectable } from '@nestjs/common';
import { textOf, type Failure, type StopReason } from '@runnel/contracts';
import { TextWork, workOwner } from '@runnel/host';
import { jsonTextIn, parseModelJson } from '@runnel/json';
import { capabilityWarnings } from '@runnel/routing/domain';
import {
  answerWarnings,
  budgetsOf,
  isRefusal,
  rejectAnswer,
  storeAnswer,
  storeLastAnswer,
  type CallRecord,
} from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';
import type { CallResult } from './await-answer';
import type { PlannedStep } from './model-calls';

/** How often `on_invalid: "retry"` asks again. */
const MAX_RETRIES = 2;

/** Checks a whole answer, and stores it with its warnings or sends it back to the model. */
@Injectable()
export class AnswerStep {
  constructor(private readonly text: TextWork) {}

  async store(
    leased: LeasedRun,
    { prompt, target, toolbox }: PlannedStep,
    { message, warnings: ofCall }: CallResult,
  ): Promise<void> {
    const { run, lease } = leased;
    const { response_format, retry_after_text, optional_capabilities } = run.options;
    const fault = await this.schemaFault(leased, message);
    const retries =
      fault?.code === 'invalid_output' &&
      response_format?.on_invalid === 'retry' &&
      retry_after_text !== false &&
      !isRefusal(message.stop_reason) &&
      message.stop_reason !== 'max_tokens' &&
      run.rejectedOutputs.length < MAX_RETRIES;
    if (retries) {
      await leased.write((session) => rejectAnswer(session, lease, message, fault));
      return;
    }
    const warnings = [
      ...answerWarnings(prompt, message),
      ...capabilityWarnings(target.config, optional_capabilities),
      ...toolbox.warnings,
      ...ofCall,
      ...(fault ? [fault] : []),
    ];
    // A limit is checked against the stored answer, and may still stop the run.
    const store = budgetsOf(run, leased.config.policies).length > 0 ? storeAnswer : storeLastAnswer;
    await leased.write((session) =>
      store(session, lease, warnings.length > 0 ? { ...message, warnings } : message),
    );
  }

  private async schemaFault(
    { run, session, journal }: LeasedRun,
    { content, uses_tools, pauses, continues, stop_reason }: CallRecord,
  ): Promise<Failure | undefined> {
    const { response_schema: schema } = run.options;
    if (!schema || uses_tools || pauses) return undefined;
    const json = jsonTextIn((continues ? run.record.output.text : '') + textOf(content));
    const owner = workOwner(journal.ref.tenant, session.record?.user_id);
    try {
      const fault =
        parseModelJson(json) === undefined
          ? whyNoJson(stop_reason)
          : await this.text.outputFault(owner, schema, json);
      return fault === undefined
        ? undefined
        : {
            code: 'invalid_output',
            message: `The answer does not match response_schema: ${fault}.`,
          };
    } catch {
      return {
        code: 'output_not_checked',
        message:
          'response_schema is no usable JSON Schema, or takes too long, so the answer was not checked.',
      };
    }
  }
}

function whyNoJson(stopReason: StopReason | null): string {
  if (isRefusal(stopReason)) return 'the model refused to give one';
  return stopReason === 'max_tokens' ? 'it was cut off at max_output_tokens' : 'it is not JSON';
}
