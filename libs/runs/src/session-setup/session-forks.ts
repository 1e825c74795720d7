import { Injectable } from '@nestjs/common';
import type { Call, Context, Reply } from '@runnel/access';
import { RunnelError, type Config, type Failure, type Message } from '@runnel/contracts';
import { BYTES_PER_VALUE, sizeOf } from '@runnel/json';
import { jsonPieces } from '@runnel/pacing';
import { bringsOwnAccess } from '@runnel/routing';
import { Attachments, SessionAccess, Views } from '@runnel/sessions';
import {
  agentIdOf,
  historyUpTo,
  keyContextOf,
  ownedSettingsIn,
  requireMayReopen,
  requireRecord,
  type CreateSession,
  type Session,
} from '@runnel/sessions/domain';
import { SessionCreator } from './session-creator';

@Injectable()
export class SessionForks {
  constructor(
    private readonly access: SessionAccess,
    private readonly creator: SessionCreator,
    private readonly attachments: Attachments,
    private readonly views: Views,
  ) {}

  async ForkSession(call: Call<'ForkSession'>): Reply<'ForkSession'> {
    const { session_id, sequence: given, ...fields } = call.input;
    const { state } = await this.access.read(call, { session_id });
    const { sequence: last } = requireRecord(state);
    const sequence = given ?? last;
    if (sequence > last)
      throw new RunnelError(
        'invalid_request',
        `sequence must be at most ${last}, the session's last`,
      );
    if (call.user) requireMayReopen(call.user, state, 'fork');
    const history = historyUpTo(state, sequence);
    await requireForkable(history, call.config);

    const own = await this.creator.fieldsOf(call, fields, state.authorship.keyLimits);
    const ref = await this.creator.refFor(call, fields.id);
    const command = {
      ...forkSettings(call, state, own.values),
      forked_from: { session_id, sequence },
    };
    await this.creator.check(call, ref, command);
    const { journal, appended } = await this.attachments.withCopies(ref, history, (copies) =>
      this.creator.create(call, ref, { ...command, history: copies }),
    );
    call.existed = appended.length === 0;
    return this.views.session(call, requireRecord(journal.state), own.warnings);
  }
}

/** A fork's history is one event, which is written and read in one piece. */
async function requireForkable(history: Message[][], { limits }: Config): Promise<void> {
  let room = limits.session_bytes / 4 - sizeOf(history).values * BYTES_PER_VALUE;
  for await (const piece of jsonPieces(history)) {
    room -= Buffer.byteLength(piece);
    if (room < 0)
      throw new RunnelError(
        'payload_too_large',
        `The history is over a quarter of limits.session_bytes (${limits.session_bytes}). Fork at an earlier sequence.`,
      );
  }
}

/** The source's settings under the request's own, and a record of which of them a key chose. */
function forkSettings(
  { caller, user, config }: Context,
  source: Session,
  own: CreateSession,
): CreateSession {
  const { runtime, authorship } = source;
  const record = requireRecord(source);
  const { user_id, context, metadata, tags, max_concurrent_runs, max_queued_runs } = record;
  // What the runtime restricts must not be shed by forking. A user must not shed a key's prompt or route either.
  const { permission_mode, tools } = runtime.values;
  const { system, provider, model, mode, max_thinking_tokens } = user ? runtime.keyValues : {};
  const carried = Object.entries({
    permission_mode,
    tools,
    system,
    provider,
    model,
    model_policy: mode && Object.hasOwn(config.model_policies, mode) ? mode : null,
    max_thinking_tokens,
  }).filter(([, value]) => value != null);
  const fork: CreateSession = {
    ...{ context, metadata, tags, max_concurrent_runs, max_queued_runs },
    agent_id: agentIdOf(runtime, record.agent_id, caller.tenant.agents),
    run_defaults: { ...record.run_defaults, ...Object.fromEntries(carried) },
    user_id: user_id ?? undefined,
    title:
      record.title_source === 'first_words'
        ? undefined
        : record.title_source === 'pending'
          ? 'auto'
          : (record.title ?? undefined),
    ...own,
  };
  if (user && own.context) fork.context = { ...own.context, ...keyContextOf(source, own.context) };

  const setByKey = new Set([...authorship.setByKey, ...(user ? [] : ownedSettingsIn(own))]);
  if (system) setByKey.add('run_defaults');
  const warnings = [...notCopied(source, fork), ...(user ? [] : leftBehind(source))];
  return { ...fork, set_by_key: [...setByKey], ...(warnings.length > 0 && { warnings }) };
}

/** Credentials are sealed to their session, and a key's fork starts with an empty runtime. */
function notCopied({ record, runtime }: Session, fork: CreateSession): Failure[] {
  const { provider, provider_config } = runtime.values;
  if (provider_config && bringsOwnAccess(provider_config)) {
    return [
      {
        code: 'own_key_not_copied',
        message:
          "This is a fork of a session that has its own provider key, which was not copied. Until you set one on the fork's runtime, it uses the operator's.",
      },
    ];
  }
  const earlier = record?.warnings?.filter(({ code }) => code === 'own_key_not_copied') ?? [];
  if (provider === null || fork.run_defaults?.provider === provider) return earlier;
  return [
    ...earlier,
    {
      code: 'provider_not_copied',
      message: `The source's runtime pins it to "${provider}", and the fork's does not.`,
    },
  ];
}

function leftBehind({ runtime: { keyValues } }: Session): Failure[] {
  const fields = (['system', 'model', 'mode', 'max_thinking_tokens'] as const).filter(
    (field) => keyValues[field] != null,
  );
  if (fields.length === 0) return [];
  return [
    {
      code: 'runtime_not_copied',
      message: `The fork does not have these fields of the source's runtime: ${fields.join(', ')}.`,
    },
  ];
}
