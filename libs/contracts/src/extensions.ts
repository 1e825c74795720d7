type MaybePromise<Value> = Value | Promise<Value>;

/** A schema of zod, Valibot, ArkType or any other library that follows https://standardschema.dev. */
export interface StandardSchema<Output = unknown> {
  readonly '~standard': {
    validate(value: unknown): MaybePromise<
      | { readonly value: Output; readonly issues?: undefined }
      | {
          readonly issues: readonly {
            readonly message: string;
            readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
          }[];
        }
    >;
    readonly jsonSchema?: { input(options: { target: 'draft-2020-12' }): Record<string, unknown> };
  };
}

/** Whose call a tool is running. */
export interface ToolCallContext {
  tenant: string;
  /** The session's user, if it has one. */
  userId: string | undefined;
  sessionId: string;
  runId: string;
  /** Unique within the run, and the same when a call is repeated after a crash. */
  callId: string;
  /** Fires when the run is cancelled, the call is stopped or its time is up. */
  signal: AbortSignal;
}

/** A tool that runs in Runnel's own process. */
export interface CodeTool<Input = Record<string, unknown>> {
  description?: string;
  /** A JSON Schema of an object, or a Standard Schema. By default any object will do. */
  inputSchema?: StandardSchema<Input> | Record<string, unknown>;
  /** The tool changes nothing, so it needs no approval and is repeated after a crash. */
  readOnly?: boolean;
  /** A second call with the same input does no harm, so the tool is repeated after a crash. */
  idempotent?: boolean;
  /** Ten minutes by default. */
  timeoutMs?: number;
  /** Gives text or any JSON value. The model is told the message of what it throws. */
  run(input: Input, context: ToolCallContext): unknown;
}

/** A request that has none of Runnel's own keys or tokens. */
export interface SignInRequest {
  /** Gives one of the request's headers, or of a gRPC call's metadata. */
  header: (name: string) => string | undefined;
  /** The bearer token, or the `token` in a stream's URL. */
  credential: string | undefined;
}

/** Who a request is from. Such a user has the rights of a strict token. */
export interface SignedInUser {
  tenant: string;
  userId: string;
  /** The agents that the user may open sessions on. Only `default` if left out. */
  agents?: string[];
  /** The models that the user may name. None if left out. */
  models?: string[];
  /** When the user's open streams are closed, in milliseconds since 1970. */
  expiresAt?: number;
}

export type Authenticate = (
  request: SignInRequest,
) => MaybePromise<SignedInUser | null | undefined>;

/** Where one store domain keeps its bytes. */
export interface StoreBackend {
  get(key: string): Promise<Uint8Array | undefined>;
  /**
   * Reads and writes a key as one step, and says whether it wrote. `change` gives the new value, or
   * undefined to leave the old one, and may be called more than once.
   */
  update(
    key: string,
    change: (old: Uint8Array | undefined) => Uint8Array | undefined,
  ): Promise<boolean>;
  delete(key: string): Promise<void>;
  /** The keys that start with `prefix`, sorted. */
  scan(prefix: string): Promise<string[]>;
  /** Calls back soon after a key may have changed. Gives a function that stops the watching. */
  watch?(listener: (key: string) => void): Promise<() => void>;
  /** Resolves when every finished write is as durable as this backend can make it. */
  flush?(): Promise<void>;
  close?(): Promise<void>;
}

/** What a domain's `adapter` setting can name. */
export interface StoreAdapter<Options = Record<string, unknown>> {
  /** Separate processes see the same values, which `--split` and `serve` need. */
  shared?: boolean;
  /** Checks the domain's `options`. */
  options?: StandardSchema<Options>;
  open(domain: string, options: Options): MaybePromise<StoreBackend>;
}

/** A language model of the AI SDK, from version 5 on. */
export interface LanguageModel {
  readonly specificationVersion: string;
  readonly provider: string;
  readonly modelId: string;
  doStream(options: never): PromiseLike<unknown>;
}

/** What an application adds to Runnel: the default export of an `extensions` file. */
export interface Extensions<Inputs = Record<string, Record<string, unknown>>> {
  tools?: {
    [Name in keyof Inputs]: CodeTool<
      unknown extends Inputs[Name] ? Record<string, unknown> : Inputs[Name]
    > & { inputSchema?: StandardSchema<Inputs[Name]> | Record<string, unknown> };
  };
  /** Each becomes a provider of this name. */
  models?: Record<string, LanguageModel>;
  authenticate?: Authenticate;
  storeAdapters?: Record<string, StoreAdapter>;
}
