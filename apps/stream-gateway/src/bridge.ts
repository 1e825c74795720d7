import { Injectable } from '@nestjs/common';
import {
  Authenticator,
  Refusals,
  refuseStreamToken,
  type Caller,
  type Vouched,
} from '@runnel/access';
import { httpIncoming, OperationRunner } from '@runnel/api';
import type {
  Config,
  InputOf,
  JsonObject,
  Message,
  OperationName,
  OutputOf,
} from '@runnel/contracts';
import { headerOf, parseJsonBody, Settings } from '@runnel/host';
import { cleanJson, isObject, weightOf } from '@runnel/json';
import { pauseIfLarge } from '@runnel/pacing';
import { sessionOfRun, Sessions, Views } from '@runnel/sessions';
import { requireRun, type Run, type Session } from '@runnel/sessions/domain';
import { StreamOpener, type ViewerStream } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';

/** One request in another client's protocol, and the ordinary commands and feed that it is turned into. */
export interface Bridge {
  readonly caller: Caller;
  readonly config: Config;
  body(): Promise<JsonObject>;
  /** `key` stands in for the request's own Idempotency-Key. */
  call<Name extends OperationName>(
    name: Name,
    input: InputOf<Name>,
    more?: { key?: string; vouched?: Vouched },
  ): Promise<OutputOf<Name>>;
  session(id: string): Promise<Session>;
  /** Gives a session's messages with addresses for their attachments. */
  withUrls(session: Session): (message: Message) => Message;
  run(id: string): Promise<{ session: Session; run: Run }>;
  watch(runId: string, after?: number): Promise<{ stream: ViewerStream; run: Run }>;
}

@Injectable()
export class Bridges {
  constructor(
    private readonly opener: StreamOpener,
    private readonly sessions: Sessions,
    private readonly authenticator: Authenticator,
    private readonly refusals: Refusals,
    private readonly runner: OperationRunner,
    private readonly settings: Settings,
    private readonly views: Views,
  ) {}

  async of(request: FastifyRequest, reply: FastifyReply): Promise<Bridge> {
    const caller = await this.identify(request);
    const config = this.settings.of(caller.tenant);
    const fold = async (id: string): Promise<Session> =>
      (await this.sessions.read({ tenant: caller.tenant.id, id })).state;

    const call: Bridge['call'] = async (name, input, { key, vouched } = {}) => {
      const incoming = httpIncoming(request, reply, () => withoutUndefined(input) as JsonObject);
      const header = (field: string): string | undefined =>
        (field === 'idempotency-key' ? key : undefined) ?? incoming.header(field);
      return (await this.runner.run(name, { ...incoming, header, caller, vouched }))
        .output as OutputOf<typeof name>;
    };
    const gatewayUrl = (
      config.gateway_url ?? httpIncoming(request, reply, () => ({})).ownUrl()
    ).replace(/\/+$/, '');
    return {
      caller,
      config,
      withUrls:
        ({ id }) =>
        (message) =>
          this.views.message({ caller, config, gatewayUrl }, id, message),
      call,
      body: async () => {
        const body = await parseJsonBody(
          request.body,
          request.headers['content-type'],
          config.limits,
        );
        const weight = weightOf(body);
        await pauseIfLarge(weight);
        const cleaned = cleanJson(body, config.limits) as JsonObject;
        await pauseIfLarge(weight);
        return cleaned;
      },
      session: async (session_id) => fold((await call('GetSession', { session_id })).id),
      run: async (run_id) => {
        await call('GetRun', { run_id });
        const session = await fold(sessionOfRun(run_id));
        return { session, run: requireRun(session, run_id) };
      },
      watch: async (run_id, after) => {
        const { stream } = await this.opener.open({
          caller,
          header: (name) => headerOf(request, name),
          input: () => ({ run_id, after }),
        });
        return { stream, run: requireRun(stream.feed.session, run_id) };
      },
    };
  }

  private async identify({ headers, routeOptions }: FastifyRequest): Promise<Caller> {
    let caller: Caller | undefined;
    try {
      caller = await this.authenticator.authenticate((name) => headerOf({ headers }, name));
      refuseStreamToken(caller);
      return caller;
    } catch (error) {
      const protocol = routeOptions.url?.startsWith('/v1/ai-sdk/') ? 'AiSdk' : 'OpenAi';
      await this.refusals.record(protocol, error, caller);
      throw error;
    }
  }
}

/** A translation leaves fields undefined, and the copy keeps the handler from changing what it was made from. */
function withoutUndefined(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutUndefined);
  if (!isObject(value)) return value;
  const copy: JsonObject = {};
  for (const key of Object.keys(value))
    if (value[key] !== undefined) copy[key] = withoutUndefined(value[key]);
  return copy;
}
