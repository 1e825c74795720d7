import { Injectable } from '@nestjs/common';
import { RunnelError } from '@runnel/contracts';
import type { ProviderView } from '@runnel/contracts';
import { candidatesFor, capabilitiesOf, configFor } from '@runnel/domain';
import type { SessionJournal } from '@runnel/event-log';
import {
  HealthBook,
  OWN_CONFIG_KEYS,
  parseOwnConfig,
  refuseLookalikes,
  requireNoOtherProvider,
  requireProvider,
  unusedCredential,
  withOwnConfig,
} from '@runnel/platform';
import { checkAccess, ProviderError } from '@runnel/providers';
import { pageOfList } from '@runnel/read-models';
import type { Call, Context, Reply } from '../runner/call';
import { SessionAccess } from '../sessions/session-access';
import { nextCandidates } from './next-run';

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
    const { provider_id, provider_config: given = {} } = input;
    const own = parseOwnConfig(given);
    const provider = withOwnConfig(config, provider_id, own);
    refuseLookalikes(given, (own.api_key ?? own.auth_token) !== undefined);
    requireNoOtherProvider(config.providers, given, provider_id);
    // The provider would be asked about the operator's key, and the caller told that theirs is good.
    const unused = unusedCredential(given);
    if (unused) throw new RunnelError('invalid_provider_config', unused.message);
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
      health: await this.health.viewOf(id, config.routing, journal),
    };
  }
}
