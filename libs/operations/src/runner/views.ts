import { Injectable } from '@nestjs/common';
import type {
  RunRecord,
  RunView,
  SessionEvent,
  SessionRecord,
  SessionView,
} from '@runnel/contracts';
import { forEndUser, withoutInstructions } from '@runnel/domain';
import { hasScope, isEndUser, Tokens } from '@runnel/platform';
import type { Context } from './call';

/** Shows records as this caller may see them, with the URLs of their streams. */
@Injectable()
export class Views {
  constructor(private readonly tokens: Tokens) {}

  events({ caller }: Context, events: SessionEvent[]): SessionEvent[] {
    return isEndUser(caller) ? events.map(forEndUser) : events;
  }

  session({ caller, gatewayUrl }: Context, record: SessionRecord): SessionView {
    return {
      ...(isEndUser(caller) ? withoutInstructions(record) : record),
      stream_url: `${gatewayUrl}/v1/sessions/${encodeURIComponent(record.id)}/stream`,
    };
  }

  run(call: Context, record: RunRecord): RunView {
    return { ...record, stream_url: this.streamUrl(call, record.id) };
  }

  streamUrl({ caller, config, gatewayUrl }: Context, runId: string): string {
    const token = this.tokens.sign({
      key: caller.keyId,
      scope: hasScope(caller, 'write') ? 'write' : 'read',
      user: caller.userId,
      run: runId,
      until: Date.now() + config.streams.token_ttl_ms,
    });
    return `${gatewayUrl}/v1/runs/${runId}/stream?token=${token}`;
  }
}
