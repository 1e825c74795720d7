import {
  citationsOf,
  textOf,
  UNIQUE_LENGTH,
  type EventOf,
  type Message,
  type RunRecord,
} from '@runnel/contracts';

function messagePrefix(runId: string): string {
  return `msg_${runId.slice('run_'.length, 'run_'.length + UNIQUE_LENGTH)}`;
}

/** Derived, so that a successor can name the message of an executor that died. */
export function answerId(runId: string, attempt: number, step: number): string {
  return `${messagePrefix(runId)}_${attempt}_${step}`;
}

function inputId(runId: string, sequence: number, index: number): string {
  return `${messagePrefix(runId)}_in${sequence}_${index}`;
}

export function inputMessages(
  event: EventOf<'run.requested' | 'run.resumed' | 'run.steered'>,
): Message[] {
  return event.data.input.map(({ role, content, issuer = null }, index) => ({
    id: inputId(event.run_id, event.sequence, index),
    run_id: event.run_id,
    role,
    text: textOf(content),
    content,
    partial: false,
    provider: null,
    model: null,
    issuer,
    sequence: event.sequence,
    created_at: event.time,
  }));
}

export function answerMessage(event: EventOf<'message.completed'>, run: RunRecord): Message {
  const { message_id, content, partial, issuer = null } = event.data;
  return {
    id: message_id,
    run_id: event.run_id,
    role: 'assistant',
    text: textOf(content),
    content,
    ...citationsOf(content),
    partial,
    provider: run.provider,
    model: run.model,
    issuer,
    sequence: event.sequence,
    created_at: event.time,
  };
}
