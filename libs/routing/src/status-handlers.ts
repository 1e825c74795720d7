import { Injectable } from '@nestjs/common';
import type { Call, Reply } from '@runnel/access';
import type { OutputOf, ProviderConfig, ProviderHealth } from '@runnel/contracts';
import { SessionAccess } from '@runnel/sessions';
import { requireRecord } from '@runnel/sessions/domain';
import { HealthBook } from './health-book';
import { nextCandidates } from './next-run';
import { bringsOwnAccess, ownConfigOf, requireProvider, type OwnConfig } from './own-config';

type Auth = OutputOf<'GetSessionStatus'>['auth'];

@Injectable()
export class StatusHandlers {
  constructor(
    private readonly access: SessionAccess,
    private readonly health: HealthBook,
  ) {}

  async GetSessionStatus(call: Call<'GetSessionStatus'>): Reply<'GetSessionStatus'> {
    const journal = await this.access.read(call, call.input);
    const { state } = journal;
    const { status, max_concurrent_runs, max_queued_runs } = requireRecord(state);
    const candidates = nextCandidates(call, state);
    const healths = await Promise.all(
      candidates.map(({ id }) => this.health.viewOf(id, call.config.routing, journal)),
    );
    const [current] = candidates;
    const provider = current && requireProvider(call.config, current.id);
    const count = (wanted: string): number =>
      [...state.live].filter(({ record }) => record.status === wanted).length;
    const connected = healths.some(({ blocked_until }) => blocked_until === null);
    return {
      session_id: state.id,
      status,
      health: healths[0]?.healthy ? 'healthy' : connected ? 'degraded' : 'unavailable',
      connected,
      backend_type: provider?.type ?? null,
      provider: current?.id ?? null,
      model: current?.model ?? null,
      queue: {
        running: count('running'),
        paused: count('paused'),
        queued: count('pending'),
        max_concurrent_runs,
        max_queued_runs,
      },
      auth: authOf(provider, ownConfigOf(state.runtime, current?.id ?? ''), healths[0]),
      last_response_id: state.served?.responseId ?? null,
    };
  }
}

function authOf(
  provider: ProviderConfig | undefined,
  own: OwnConfig = {},
  health?: ProviderHealth,
): Auth {
  const { api_key, auth_token }: OwnConfig = bringsOwnAccess(own)
    ? own
    : { api_key: provider?.api_key };
  const expires_at = own.expires_at ?? null;
  const isGood =
    health?.last_error !== 'provider_auth_failed' &&
    !(expires_at && Date.parse(expires_at) <= Date.now());
  return {
    authenticated: provider !== undefined && isGood,
    method: auth_token ? 'bearer_token' : api_key ? 'api_key' : 'none',
    expires_at,
  };
}
