import type { StreamEvent } from './stream';

/** A viewer's whole job: append the deltas, and drop a message that is discarded. */
export class LiveMessages {
  private readonly messages = new Map<string, { kind: string; text: string }[]>();

  apply(event: StreamEvent): void {
    if (event.type === 'message.discarded') this.messages.delete(event.data.message_id);
    if (event.type !== 'message.delta') return;
    const { message_id, part, kind, text } = event.data;
    const parts = this.messages.get(message_id) ?? [];
    (parts[part] ??= { kind, text: '' }).text += text;
    this.messages.set(message_id, parts);
  }

  get ids(): string[] {
    return [...this.messages.keys()];
  }

  /** The text of one message, by default the latest. */
  text(messageId = this.ids.at(-1), kind: 'text' | 'reasoning' | 'tool_input' = 'text'): string {
    const parts = this.messages.get(messageId ?? '') ?? [];
    return parts.map((part) => (part.kind === kind ? part.text : '')).join('');
  }
}
