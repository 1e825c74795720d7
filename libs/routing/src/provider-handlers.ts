import { Injectable } from '@nestjs/common';
import type { Call, Context, Reply } from '@runnel/access';
import { RunnelError, type ProviderView } from '@runnel/contracts';
import { KEY_NOT_GIVEN } from '@runnel/host';
import { pageOfList } from '@runnel/projections';
import { checkAccess, isOffline, ProviderError } from '@runnel/providers';
import { SessionAccess, type SessionJournal } from '@runnel/sessions';
import { candidatesFor, capabilitiesOf } from './domain/candidates';
import { configFor } from './domain/routes';
import { HealthBook } from './health-book';
import { requireNoOtherProvider } from './key-owner';
import { nextCandidates } from './next-run';
import {
  OWN_CONFIG_KEYS,
  parseOwnConfig,
  refuseLookalikes,
  requireProvider,
  unusedCredential,
  withOwnConfig,
} from './own-config';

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
    const secrets = [provider.api_key, ...Object.values(provider.headers ?? {})];
    if (secrets.some((secret) => secret?.includes(KEY_NOT_GIVEN)))
      return { valid: true, key_checked: false };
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
    const needsNoKey = isOffline(provider);
    return {
      id,
      type: provider.type,
      model: provider.model ?? null,
      configured:
        needsNoKey ||
        provider.api_key !== undefined ||
        provider.base_url !== undefined ||
        (provider.access_key_id ?? provider.project) !== undefined ||
        provider.type === 'ai-sdk',
      current: current?.id === id,
      auth_methods: needsNoKey ? ['none'] : ['api_key', 'bearer_token'],
      config_keys: needsNoKey ? [] : [...OWN_CONFIG_KEYS],
      capabilities: capabilitiesOf(provider),
      health: await this.health.viewOf(id, config.routing, call.caller.tenant.id, journal?.state),
    };
  }
}
