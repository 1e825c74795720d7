import type { ProviderConfig } from '@runnel/contracts';
import { parseModelJson, withoutSecrets } from '@runnel/json';
import { credentialsOf } from './provider-error';

const MAX_LENGTH = 2 * 1024 * 1024;
/** Text of this length in one field is an attachment, or as good as one. */
const MAX_FIELD_LENGTH = 256 * 1024;

/** What went to a provider and what came back, for the raw record. It never sees a header. */
export class Traffic {
  request: object | undefined;
  private readonly events: string[] = [];
  private length = 0;

  note(event: string): void {
    this.length += event.length;
    if (this.length <= MAX_LENGTH) this.events.push(event);
  }

  /** `clean` is given each text of the request. A provider may quote its key, so all is cleaned of the credentials too. */
  toRecord(config: ProviderConfig, clean = (text: string): string => text): string {
    let left = MAX_LENGTH;
    let truncated = this.length > MAX_LENGTH;
    const shorten = (_key: string, given: unknown): unknown => {
      if (typeof given !== 'string') return given;
      const value = clean(given);
      const room = Math.max(64, Math.min(left, MAX_FIELD_LENGTH));
      left -= Math.min(room, value.length);
      if (value.length <= room) return value;
      truncated = true;
      return `${value.slice(0, room).toWellFormed()}… (${value.length} characters)`;
    };
    const request = JSON.stringify(this.request ?? {}, shorten);
    const events = JSON.stringify(this.events.map((event) => parseModelJson(event) ?? event));
    const secrets = credentialsOf(config).filter((secret = '') => secret.length >= 8);
    return withoutSecrets(
      `{"request":${request},"events":${events},"truncated":${truncated}}`,
      secrets,
    );
  }
}
