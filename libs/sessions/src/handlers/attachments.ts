import { Injectable } from '@nestjs/common';
import type { Context } from '@runnel/access';
import {
  hasCode,
  isAttachment,
  type Input,
  type Message,
  type Part,
  type Ref,
} from '@runnel/contracts';
import { EventLog } from '@runnel/event-log';
import { Files } from '@runnel/files';
import { pauseIfLarge } from '@runnel/pacing';
import type { Session } from '../domain/sessions/session';
import { Sessions } from '../sessions';
import { parseInput, type ParsedInput } from './run-input';

/**
 * Stores large attachments before the event that refers to them. Only a session's erasure removes its
 * artifacts, so those of a refused command are taken back wherever no erasure would find them.
 */
@Injectable()
export class Attachments {
  constructor(
    private readonly sessions: Sessions,
    private readonly log: EventLog,
    private readonly files: Files,
  ) {}

  parse(call: Context, input: Input): Promise<ParsedInput> {
    return parseInput(input, call.config.limits, (id, maxBytes) =>
      this.files.read(call.caller, id, maxBytes),
    );
  }

  /** For a session that exists, and that the caller may write to. */
  async withStored<Result>(
    owner: Ref,
    { large }: ParsedInput,
    append: () => Promise<Result>,
  ): Promise<Result> {
    const refs: string[] = [];
    try {
      for (const { part, bytes: decode } of large) {
        const bytes = decode();
        await pauseIfLarge(bytes.length);
        part.ref = await this.log.artifacts.put(owner, {
          mediaType: part.media_type ?? '',
          bytes,
        });
        refs.push(part.ref);
      }
      return await append();
    } catch (error) {
      await this.takeBack(owner, error, refs, ({ erased }) => (erased ? [] : refs));
      throw error;
    }
  }

  /** A fork owns its attachments, so that it outlives the session that it came from. */
  async withCopies<Result>(
    owner: Ref,
    turns: Message[][],
    append: (copies: Message[][]) => Promise<Result>,
  ): Promise<Result> {
    const { artifacts } = this.log;
    const copied = new Map<string, string>();
    try {
      for (const ref of new Set(refsIn(turns)))
        copied.set(ref, await artifacts.put(owner, await artifacts.get(owner.tenant, ref)));
      const copy = (part: Part): Part =>
        isAttachment(part) && part.ref ? { ...part, ref: copied.get(part.ref) } : part;
      return await append(
        turns.map((turn) =>
          turn.map((message) => ({ ...message, content: message.content.map(copy) })),
        ),
      );
    } catch (error) {
      await this.takeBack(owner, error, [...copied.values()], ({ inherited, runs }) =>
        refsIn([
          ...inherited,
          ...Array.from(runs.values(), (run) => [...run.messages, ...run.inbox]),
        ]),
      );
      throw error;
    }
  }

  private async takeBack(
    owner: Ref,
    refusal: unknown,
    refs: string[],
    keptBy: (session: Session) => string[],
  ): Promise<void> {
    // After a 503 the event may exist.
    if (refs.length === 0 || hasCode(refusal, 'unavailable')) return;
    const kept = new Set(keptBy((await this.sessions.read(owner)).state));
    await this.log.artifacts.remove(
      owner,
      refs.filter((ref) => !kept.has(ref)),
    );
  }
}

function refsIn(turns: Message[][]): string[] {
  return turns
    .flat()
    .flatMap(({ content }) =>
      content.flatMap((part) => (isAttachment(part) ? (part.ref ?? []) : [])),
    );
}
