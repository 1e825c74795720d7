import { Injectable } from '@nestjs/common';
import { RunnelError } from '@runnel/contracts';
import type {
  Config,
  OutputOf,
  ProviderConfig,
  ProviderHealth,
  ProviderView,
} from '@runnel/contracts';
import { candidatesFor, capabilitiesOf, healthView, requireRecord } from '@runnel/domain';
import type { SessionJournal } from '@runnel/event-log';
import {
  bringsOwnAccess,
  configFor,
  HealthBook,
  healthKeyOf,
  OWN_CONFIG_KEYS,
  ownConfigOf,
  parseOwnConfig,
  requireProvider,
  withOwnConfig,
} from '@runnel/platform';
import type { OwnConfig } from '@runnel/platform';
import { checkAccess, ProviderError } from '@runnel/providers';
import { pageOfList } from '@runnel/read-models';
import type { Call, Context, Reply } from '../runner/call';
import { SessionAccess } from '../sessions/session-access';
import { nextCandidates } from './next-candidates';

type Auth = OutputOf<'GetSessionStatus'>['auth'];

@Injectable()
export class ProviderHandlers {
  constructor(
    private readonly access: SessionAccess,
    private readonly health: HealthBook,
  ) {}

  async ListProviders(call: Call<'ListProviders'>): Reply<'ListProviders'> {
    return pageOfList(await this.views(call), call.input);
  }

  GetProvider(call: Call<'GetProvider'>): Reply<'GetProvider'> {
    return this.view(call, call.input.provider_id);
  }

  async ListSessionProviders(call: Call<'ListSessionProviders'>): Reply<'ListSessionProviders'> {
    return pageOfList(await this.views(call, await this.access.read(call, call.input)), call.input);
  }

  async GetSessionProvider(call: Call<'GetSessionProvider'>): Reply<'GetSessionProvider'> {
    return this.view(call, call.input.provider_id, await this.access.read(call, call.input));
  }

  async ValidateProvider({ config, input }: Call<'ValidateProvider'>): Reply<'ValidateProvider'> {
    const provider = withOwnConfig(
      config,
      input.provider_id,
      parseOwnConfig(input.provider_config ?? {}),
    );
    try {
      return { valid: true, key_checked: await checkAccess(provider) };
    } catch (error) {
      if (!(error instanceof ProviderError)) throw error;
      if (error.code === 'provider_auth_failed')
        throw new RunnelError('invalid_api_key', `The provider refuses the key: ${error.message}`);
      const misconfigured =
        error.code === 'provider_unreachable' || error.code === 'provider_bad_response';
      throw new RunnelError(
        misconfigured ? 'invalid_provider_config' : 'upstream_failed',
        `The provider could not be asked: ${error.message}`,
      );
    }
  }

  async GetSessionStatus(call: Call<'GetSessionStatus'>): Reply<'GetSessionStatus'> {
    const journal = await this.access.read(call, call.input);
    const { state } = journal;
    const { status, max_concurrent_runs, max_queued_runs } = requireRecord(state);
    const candidates = nextCandidates(call, state);
    const healths = await Promise.all(
      candidates.map(({ id }) => this.healthOf(call.config, id, journal)),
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

  private views(call: Context, journal?: SessionJournal): Promise<ProviderView[]> {
    return Promise.all(
      Object.keys(call.config.providers).map((id) => this.view(call, id, journal)),
    );
  }

  private async view(call: Context, id: string, journal?: SessionJournal): Promise<ProviderView> {
    const config = journal ? configFor(call.config, journal.state.runtime) : call.config;
    const provider = requireProvider(config, id);
    const [current] = journal ? nextCandidates(call, journal.state) : candidatesFor(config, {});
    const isEcho = provider.type === 'echo';
    return {
      id,
      type: provider.type,
      model: provider.model ?? null,
      configured: isEcho || provider.api_key !== undefined || provider.base_url !== undefined,
      current: current?.id === id,
      auth_methods: isEcho ? ['none'] : ['api_key', 'bearer_token'],
      config_keys: isEcho ? [] : [...OWN_CONFIG_KEYS],
      capabilities: capabilitiesOf(provider),
      health: await this.healthOf(config, id, journal),
    };
  }

  private async healthOf(
    { routing }: Config,
    id: string,
    journal?: SessionJournal,
  ): Promise<ProviderHealth> {
    const key = healthKeyOf(id, journal && { ref: journal.ref, runtime: journal.state.runtime });
    return healthView(await this.health.fetch(key), routing, Date.now());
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
