import { Injectable } from '@nestjs/common';
import { Vault, type Call, type Reply } from '@runnel/access';
import {
  hasCode,
  type OutputOf,
  type ProviderConfig,
  type ProviderHealth,
} from '@runnel/contracts';
import { SessionAccess, type SessionJournal } from '@runnel/sessions';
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
    private readonly vault: Vault,
  ) {}

  async GetSessionStatus(call: Call<'GetSessionStatus'>): Reply<'GetSessionStatus'> {
    const journal = await this.access.read(call, call.input);
    const { state } = journal;
    const { status, max_concurrent_runs, max_queued_runs } = requireRecord(state);
    const candidates = nextCandidates(call, state);
    const healths = await Promise.all(
      candidates.map(({ id }) =>
        this.health.viewOf(id, call.config.routing, journal.ref.tenant, state),
      ),
    );
    const [current] = candidates;
    const provider = current && requireProvider(call.config, current.id);
    const count = (wanted: string): number =>
      [...state.live].filter(({ record }) => record.status === wanted).length;
    const own = ownConfigOf(state.runtime, current?.id ?? '');
    const opens = !own || (await this.opens(journal));
    const auth = authOf(provider, own, healths[0]);
    const connected = opens && healths.some(({ blocked_until }) => blocked_until === null);
    return {
      session_id: state.id,
      status,
      health: opens && healths[0]?.healthy ? 'healthy' : connected ? 'degraded' : 'unavailable',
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
      auth: { ...auth, authenticated: opens && auth.authenticated },
      last_response_id: state.served?.responseId ?? null,
    };
  }

  /** Whether the session's own secrets can still be unsealed. */
  private async opens({ ref, state }: SessionJournal): Promise<boolean> {
    try {
      await this.vault.open(ref, state.runtime);
      return true;
    } catch (error) {
      if (hasCode(error, 'unsealable')) return false;
      throw error;
    }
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
