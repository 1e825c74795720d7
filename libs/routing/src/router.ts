import { hash } from 'node:crypto';
import { Injectable, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import { Vault } from '@runnel/access';
import type { Config, Price, ProviderConfig, Routing } from '@runnel/contracts';
import { Settings } from '@runnel/host';
import { priceOf, type ProviderError } from '@runnel/providers';
import type { SessionJournal } from '@runnel/sessions';
import { BOUND, stickyUnder, type Route, type Run, type Sticky } from '@runnel/sessions/domain';
import { candidatesFor, routingOf } from './domain/candidates';
import { choose, type Situation } from './domain/choose';
import { routeInputs } from './domain/routes';
import { HealthBook } from './health-book';
import {
  healthKeyOf,
  ownConfigOf,
  parseOwnConfig,
  requireProvider,
  withOwnConfig,
} from './own-config';

/** Where the next call should go, and when. */
export interface Plan extends Route {
  provider: string;
  model: string;
  price: Price | undefined;
  routing: Routing;
  healthKey: string;
  readyAt: number;
  /** What the run's sticky key is to remember if this provider serves the call. */
  sticky: Omit<Sticky, 'at'>;
  awaitsProbe: boolean;
  probes: boolean;
}

/** A run's session, and the settings in force for it. */
interface RoutedRun {
  journal: SessionJournal;
  config: Config;
}

/** Joins the pure rules of routing to what this executor knows of each provider. */
@Injectable()
export class Router implements OnModuleInit, OnModuleDestroy {
  constructor(
    private readonly health: HealthBook,
    private readonly vault: Vault,
    private readonly settings: Settings,
  ) {}

  onModuleInit(): Promise<void> {
    return this.health.follow();
  }

  onModuleDestroy(): void {
    this.health.close();
  }

  async plan(
    { ref, state }: SessionJournal,
    run: Run,
    given: Config,
    failed: Situation['failed'] = run.failed,
  ): Promise<Plan | undefined> {
    const { runtime, served } = state;
    const { config, options, intent } = routeInputs(given, runtime, run);
    const routing = routingOf(config, options);
    const key = stickyKeyOf(ref.tenant, routing);
    const sticky = stickyUnder(intent, key ? await this.health.sticky(key) : served);
    const candidates = candidatesFor(config, options, sticky).map((candidate) => {
      const healthKey = healthKeyOf(candidate.id, { ref, runtime });
      return { ...candidate, healthKey, health: this.health.of(healthKey) };
    });
    const choice = choose(candidates, {
      routing,
      now: Date.now(),
      sticky,
      failed,
    });
    if (!choice) return undefined;
    const {
      option: { id, model, healthKey, hasNamedModel },
      ...timing
    } = choice;
    const { model: askedModel } = options;
    const home = hasNamedModel ? id : candidates.find((one) => one.hasNamedModel)?.id;
    return {
      provider: id,
      model,
      price: priceOf(requireProvider(given, id), model, 0),
      in_place_of:
        askedModel === undefined || hasNamedModel
          ? undefined
          : { model: askedModel, provider: home ?? null },
      sticky: {
        provider: id,
        askedModel,
        home,
        intent: options.provider === undefined ? intent : BOUND,
      },
      routing,
      healthKey,
      ...timing,
    };
  }

  /** The provider's settings, with the session's own secrets unsealed for this one call. */
  async access({ journal, config }: RoutedRun, { provider }: Plan): Promise<ProviderConfig> {
    const session = journal.state;
    if (!ownConfigOf(session.runtime, provider)) return requireProvider(config, provider);
    return withOwnConfig(
      config,
      provider,
      parseOwnConfig(await this.vault.open(journal.ref, session.runtime)),
    );
  }

  claimProbe({ healthKey, routing }: Plan): Promise<boolean> {
    return this.health.claimProbe(healthKey, routing, this.settings.get().timeouts.first_token_ms);
  }

  async served(run: RoutedRun, plan: Plan): Promise<void> {
    const key = stickyKeyOf(run.journal.ref.tenant, plan.routing);
    await this.health.succeeded(plan.healthKey);
    if (key) await this.health.stick(key, { ...plan.sticky, at: Date.now() });
  }

  /** A call that ended with no answer. It counts against the provider only if that is to blame. */
  async unserved(
    run: RoutedRun,
    plan: Plan,
    startedAt: number,
    error?: ProviderError,
  ): Promise<void> {
    if (error && !error.requestAtFault && !this.wasImpatient(run, error)) {
      await this.health.failed(plan.healthKey, {
        code: error.code,
        startedAt,
        at: Date.now(),
        retryAfterMs: error.retryAfterMs,
      });
    } else if (plan.probes) {
      await this.health.returnProbe(plan.healthKey);
    }
  }

  /** A tenant that has shortened its time-outs must not block a provider for everyone. */
  private wasImpatient(
    { config: { timeouts } }: RoutedRun,
    { code, status }: ProviderError,
  ): boolean {
    const usual = this.settings.get().timeouts;
    return (
      code === 'provider_timeout' &&
      !status &&
      (timeouts.first_token_ms < usual.first_token_ms || timeouts.idle_ms < usual.idle_ms)
    );
  }
}

function stickyKeyOf(tenant: string, { sticky_session_id: id }: Routing): string | undefined {
  return id === undefined ? undefined : `${tenant}/${hash('sha256', id, 'base64url')}`;
}
