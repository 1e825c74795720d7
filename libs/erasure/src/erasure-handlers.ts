import { Injectable } from '@nestjs/common';
import { TokenHandlers, type Call, type Reply } from '@runnel/access';
import { FileHandlers } from '@runnel/files';
import { waitAtMost } from '@runnel/host';
import { MemoryHandlers } from '@runnel/memory';
import { HistoryQueries, refOf, requireVisible, SessionErasure } from '@runnel/sessions';

const MEMORIES_MS = 1000;

@Injectable()
export class ErasureHandlers {
  constructor(
    private readonly erasure: SessionErasure,
    private readonly history: HistoryQueries,
    private readonly memories: MemoryHandlers,
    private readonly tokens: TokenHandlers,
    private readonly files: FileHandlers,
  ) {}

  async EraseSession(call: Call<'EraseSession'>): Reply<'EraseSession'> {
    const ref = refOf(call, call.input);
    await this.erasure.eraseSession(ref, call.origin, (session) => {
      requireVisible(call.caller, session);
    });
    // The memory service would get to them too, so without it there is no need to wait.
    await waitAtMost(MEMORIES_MS, this.memories.forgetErasedWith(call, ref.id));
    return { id: ref.id, erased: true };
  }

  /** Postgres is needed to find the user's sessions and memories. A retry finishes what was cut off. */
  async EraseUser(call: Call<'EraseUser'>): Reply<'EraseUser'> {
    const {
      caller,
      origin,
      input: { user_id },
    } = call;
    // First, so that the user adds nothing behind the erasure.
    await this.tokens.revoke(call, user_id);
    const erased = {
      id: user_id,
      sessions: 0,
      files: await this.files.eraseUsers(call, user_id),
      memories: await this.memories.forgetAll(call, { user_id }, 'erased'),
    };
    let cursor: string | undefined;
    do {
      const page = await this.history.sessions(caller.tenant.id, {
        user_id,
        limit: 32,
        cursor,
        withHidden: true,
      });
      await Promise.all(
        page.data.map(({ id }) =>
          this.erasure.eraseSession({ tenant: caller.tenant.id, id }, origin),
        ),
      );
      for (const { id } of page.data)
        erased.memories += await this.memories.forgetErasedWith(call, id);
      erased.sessions += page.data.length;
      cursor = page.next_cursor ?? undefined;
    } while (cursor);
    // A run may have stored one until it was cancelled.
    erased.memories += await this.memories.forgetAll(call, { user_id }, 'erased');
    return erased;
  }
}
