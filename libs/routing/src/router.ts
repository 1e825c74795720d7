import { hash } from 'node:crypto';
import { Injectable, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import { Vault } from '@runnel/access';
import type { Config, LanguageModel, Price, ProviderConfig, Routing } from '@runnel/contracts';
import { Host, Settings } from '@runnel/host';
import {
  blameFor,
  limitsOf,
  priceOf,
  type Blame,
  type KnownLimits,
  type ModelRequest,
  type ProviderError,
} from '@runnel/providers';
import type { SessionJournal } from '@runnel/sessions';
import { BOUND, stickyUnder, type Route, type Run, type Sticky } from '@runnel/sessions/domain';
import { LRUCache } from 'lru-cache';
import { candidatesFor, routingOf } from './domain/candidates';
import { choose, type Situation } from './domain/choose';
import { blockedUntil } from './domain/health';
import { routeInputs, sideOptions } from './domain/routes';
import { HealthBook, type Level } from './health-book';
import { accessOf, healthKeysOf, partyOf, type HealthKeys } from './health-keys';
import { ownConfigOf, parseOwnConfig, requireProvider, withOwnConfig } from './own-config';
import { RateQueue } from './rate-queue';

/** Where the next call should go, and when. */
export interface Plan extends Route {
  provider: string;
  model: string;
  price: Price | undefined;
  routing: Routing;
  healthKeys: HealthKeys;
  /** The health that decided when the call may go. */
  level: Level;
  limits: KnownLimits;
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
  /** By account at a provider, while that is rate limited. */
  private readonly queues = new LRUCache<string, RateQueue>({ max: 10_000 });
  /** The windows that providers have stated in their refusals, by account and model. */
  private readonly windows = new LRUCache<string, number>({ max: 1000, ttl: 3_600_000 });

  constructor(
    private readonly health: HealthBook,
    private readonly vault: Vault,
    private readonly settings: Settings,
    private readonly host: Host,
  ) {}

  onModuleInit(): Promise<void> {
    return this.health.follow();
  }

  onModuleDestroy(): void {
    this.health.close();
  }

  async plan(
    { ref, state }: Pick<SessionJournal, 'ref' | 'state'>,
    run: Run,
    given: Config,
    {
      failed = run.failed,
      isSide = false,
    }: { failed?: Situation['failed']; isSide?: boolean } = {},
  ): Promise<Plan | undefined> {
    const { runtime, served } = state;
    const { config, options: own, intent } = routeInputs(given, runtime, run);
    const options = isSide ? sideOptions(config, own) : own;
    const routing = routingOf(config, options);
    const key = stickyKeyOf(ref.tenant, routing);
    const sticky = stickyUnder(intent, key ? await this.health.sticky(key) : served);
    const candidates = candidatesFor(config, options, sticky).map((candidate) => {
      const healthKeys = healthKeysOf(candidate.id, ref.tenant, state);
      const level = this.health.of(healthKeys, routing);
      return {
        ...candidate,
        healthKeys,
        level,
        health: level.health,
        queueMs: this.queueOf(healthKeys)?.delayMs,
      };
    });
    const choice = choose(candidates, {
      routing,
      now: Date.now(),
      sticky,
      failed,
    });
    if (!choice) return undefined;
    const {
      option: { id, model, healthKeys, level, hasNamedModel },
      ...timing
    } = choice;
    const { model: askedModel } = options;
    const limits = limitsOf(given, id, model);
    limits.window ??= this.windows.get(`${accessOf(healthKeys)}/${model}`);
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
      healthKeys,
      level,
      limits,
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

  /** The model that the application has given for a provider, if it has. */
  languageModelOf(id: string): LanguageModel | undefined {
    const { models = {} } = this.host.extensions;
    return Object.hasOwn(models, id) ? models[id] : undefined;
  }

  /** The queue that a call must go through, while its provider is rate limited. */
  queueOf(keys: HealthKeys): RateQueue | undefined {
    const queue = this.queues.get(accessOf(keys));
    return queue?.isOpen ? queue : undefined;
  }

  /** When a plan's provider may be called, by what is known now. */
  readyAt({ healthKeys, routing }: Plan): number {
    return blockedUntil(this.health.of(healthKeys, routing).health, routing);
  }

  claimProbe({ level, routing }: Plan): Promise<boolean> {
    return this.health.claimProbe(level, routing, this.settings.get().timeouts.first_token_ms);
  }

  /** A side call does not move the conversation, and so gives no `run`. */
  async served(plan: Plan, run?: RoutedRun): Promise<void> {
    const key = run && stickyKeyOf(run.journal.ref.tenant, plan.routing);
    this.queueOf(plan.healthKeys)?.noteAnswer(partyOf(plan.healthKeys));
    await this.health.succeeded(plan.healthKeys);
    if (key) await this.health.stick(key, { ...plan.sticky, at: Date.now() });
  }

  /** Judges a call that failed. It counts against the provider only if that is to blame. */
  async failed(
    { config }: RoutedRun,
    plan: Plan,
    { request, error, startedAt }: Failed,
  ): Promise<Blame> {
    const usual = this.settings.get().timeouts;
    const { first_token_ms, idle_ms } = config.timeouts;
    const blame = blameFor(error, {
      request,
      isNamedModel: plan.model !== config.providers[plan.provider]?.model,
      isImpatient: first_token_ms < usual.first_token_ms || idle_ms < usual.idle_ms,
    });
    const { code, fault, cause, limit } = blame;
    const access = accessOf(plan.healthKeys);
    // A caller's own options can change a window, or be quoted back, so such a one is not shared.
    if (cause === 'window' && limit && Object.keys(request.options ?? {}).length === 0)
      this.windows.set(`${access}/${plan.model}`, limit);
    if (code === 'provider_rate_limited') {
      const queue = this.queueOf(plan.healthKeys) ?? new RateQueue();
      this.queues.set(access, queue);
      queue.noteRefusal(partyOf(plan.healthKeys), startedAt);
    }
    if (fault === 'provider')
      await this.health.failed(plan.healthKeys, {
        code,
        startedAt,
        at: Date.now(),
        retryAfterMs: error.retryAfterMs,
      });
    // A failure that was not new evidence has left the probe's claim standing.
    await this.abandoned(plan);
    return blame;
  }

  /** For a call that told nothing of the provider, such as one that was cancelled. */
  async abandoned({ probes, level }: Plan): Promise<void> {
    if (probes) await this.health.returnProbe(level);
  }
}

interface Failed {
  request: ModelRequest;
  error: ProviderError;
  startedAt: number;
}

function stickyKeyOf(tenant: string, { sticky_session_id: id }: Routing): string | undefined {
  return id === undefined ? undefined : `${tenant}/${hash('sha256', id, 'base64url')}`;
}
