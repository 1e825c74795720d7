import { actorOf, ClientState, type Caller, type Vouched } from '@runnel/access';
import { OperationRunner, type Incoming } from '@runnel/api';
import {
  Config,
  hasCode,
  JsonObject,
  type Attachment,
  type InputOf,
  type Message,
  type OperationName,
  type OutputOf,
  type Ref,
} from '@runnel/contracts';
import { EventLog } from '@runnel/event-log';
import { parseJsonBody, type Logger } from '@runnel/host';
import { cleanJson, isObject, weightOf } from '@runnel/json';
import { pauseIfLarge } from '@runnel/pacing';
import {
  Cancellation,
  SessionErasure,
  sessionOfRun,
  Sessions,
  Views,
  type SessionJournal,
} from '@runnel/sessions';
import { requireRun, type Run, type Session } from '@runnel/sessions/domain';
import { StreamOpener, type ViewerStream } from '@runnel/streaming';

/** What a bridge needs of an HTTP request, or of a WebSocket that carries many. */
export type Connection = Pick<Incoming, 'header' | 'ownUrl' | 'onGone'>;

/** The name under which the audit lists a refused sign-in. */
export type Protocol = 'OpenAi' | 'AiSdk' | 'AgUi';

export interface CallExtras {
  /** Stands in for the request's own Idempotency-Key. With null, there is none. */
  key?: string | null;
  vouched?: Vouched;
}

export interface BridgeServices {
  opener: StreamOpener;
  sessions: Sessions;
  runner: OperationRunner;
  views: Views;
  cancellation: Cancellation;
  erasure: SessionErasure;
  log: EventLog;
  clientState: ClientState;
  logger: Logger;
}

/** One request in another client's protocol, and the ordinary commands and feed that it is turned into. */
export class Bridge {
  constructor(
    readonly caller: Caller,
    readonly config: Config,
    readonly connection: Connection,
    private readonly services: BridgeServices,
  ) {}

  async parse(
    bytes: unknown,
    contentType = this.connection.header('content-type'),
  ): Promise<JsonObject> {
    const body = await parseJsonBody(bytes, contentType, this.config.limits);
    const weight = weightOf(body);
    await pauseIfLarge(weight);
    const cleaned = cleanJson(body, this.config.limits) as JsonObject;
    await pauseIfLarge(weight);
    return cleaned;
  }

  async call<Name extends OperationName>(
    name: Name,
    input: InputOf<Name>,
    { key, vouched }: CallExtras = {},
  ): Promise<OutputOf<Name>> {
    const { caller, connection } = this;
    const { output } = await this.services.runner.run(name, {
      ...connection,
      protocol: 'http',
      header: (field) =>
        field === 'idempotency-key' && key !== undefined
          ? (key ?? undefined)
          : connection.header(field),
      input: () => withoutUndefined(input) as JsonObject,
      caller,
      vouched,
    });
    return output as OutputOf<Name>;
  }

  async journal(session_id: string): Promise<SessionJournal> {
    return this.services.sessions.read(
      this.refOf((await this.call('GetSession', { session_id })).id),
    );
  }

  async session(id: string): Promise<Session> {
    return (await this.journal(id)).state;
  }

  /** Gives nothing for a session that is missing, or another user's. */
  findSession(id: string): Promise<Session | undefined> {
    return this.session(id).catch((error: unknown) => {
      if (hasCode(error, 'session_not_found')) return undefined;
      throw error;
    });
  }

  async run(run_id: string): Promise<{ session: Session; run: Run; bytes: number }> {
    await this.call('GetRun', { run_id });
    const { state: session, bytes } = await this.services.sessions.read(
      this.refOf(sessionOfRun(run_id)),
    );
    return { session, run: requireRun(session, run_id), bytes };
  }

  async watch(
    run_id: string,
    from: { after?: number; cursor?: string } = {},
  ): Promise<{ stream: ViewerStream; run: Run }> {
    const { stream } = await this.services.opener.open({
      caller: this.caller,
      header: this.connection.header,
      input: () => ({ run_id, after: from.after, cursor: from.cursor }),
    });
    return { stream, run: requireRun(stream.feed.session, run_id) };
  }

  /** Gives a session's messages with addresses for their attachments. */
  withUrls({ id }: Session): (message: Message) => Message {
    const { caller, config, connection } = this;
    const gatewayUrl = (config.gateway_url ?? connection.ownUrl()).replace(/\/+$/, '');
    return (message) => this.services.views.message({ caller, config, gatewayUrl }, id, message);
  }

  async bytesOf({ ref, data = '' }: Attachment): Promise<Buffer> {
    return ref
      ? (await this.services.log.artifacts.get(this.caller.tenant.id, ref)).bytes
      : Buffer.from(data, 'base64');
  }

  seal(purpose: string, value: unknown): string {
    return this.services.clientState.seal([this.caller.tenant.id, purpose], value);
  }

  unseal(purpose: string, sealed: string): unknown {
    return this.services.clientState.open([this.caller.tenant.id, purpose], sealed);
  }

  /** Stops a run that this request has started. It must work when the caller's token no longer does. */
  abandonRun(runId: string): void {
    this.inBackground(
      this.services.cancellation.cancel(this.refOf(sessionOfRun(runId)), runId, 'user', {
        actor: actorOf(this.caller),
      }),
    );
  }

  /** Erases a session that this request has made, likewise. */
  abandonSession(id: string): void {
    this.inBackground(
      this.services.erasure.eraseSession(this.refOf(id), { actor: actorOf(this.caller) }),
    );
  }

  private inBackground(work: Promise<void>): void {
    work.catch((error: unknown) => {
      this.services.logger.debug({ err: error }, 'could not clear up after a client');
    });
  }

  private refOf(id: string): Ref {
    return { tenant: this.caller.tenant.id, id };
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
