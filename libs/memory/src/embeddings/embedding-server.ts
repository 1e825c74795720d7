import { Injectable } from '@nestjs/common';
import { messageOf, type Config } from '@runnel/contracts';
import { Host, Lifecycle } from '@runnel/host';
import { fetchOutside } from '@runnel/outbound';
import { packVector } from '@runnel/search';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';

/** Well within the 8,192 tokens that OpenAI's models take, in any script. */
const MAX_TEXT_LENGTH = 4000;
const MAX_DIMENSIONS = 8192;
const WARNING_PAUSE_MS = 60_000;

const Answer = z.object({
  data: z.array(
    z.object({
      index: z.int().optional(),
      embedding: z.array(z.number()).min(1).max(MAX_DIMENSIONS),
    }),
  ),
});

/** The server has refused the input itself, so asking again is of no use. */
export class InputRefused extends Error {}

/** The OpenAI-compatible server in `embeddings`, if there is one. */
@Injectable()
export class EmbeddingServer {
  /** The pages of one search must be ranked alike. */
  private readonly recent = new LRUCache<string, Buffer>({ max: 256 });
  private readonly config: Config['embeddings'];
  private warnedAt = -Infinity;

  constructor(
    private readonly host: Host,
    private readonly lifecycle: Lifecycle,
  ) {
    this.config = host.settings.get().embeddings;
  }

  get model(): string | undefined {
    return this.config?.model;
  }

  get minSimilarity(): number {
    return this.config?.min_similarity ?? 0;
  }

  /** A query's vector. Gives nothing if the server is missing, down or too slow. */
  async vectorOf(query: string, waitMs?: number): Promise<Buffer | undefined> {
    const text = query.trim().slice(-MAX_TEXT_LENGTH);
    if (!this.config || !text) return undefined;
    try {
      const vector =
        this.recent.get(text) ?? (await this.embed([text], waitMs ?? this.config.timeout_ms))[0];
      this.recent.set(text, vector);
      return vector;
    } catch (error) {
      if (performance.now() - this.warnedAt < WARNING_PAUSE_MS) return undefined;
      this.warnedAt = performance.now();
      this.host.logger.warn(
        { error: messageOf(error) },
        'no vector came for a query, so only its words were sought',
      );
      return undefined;
    }
  }

  async embed(texts: string[], timeoutMs: number): Promise<Buffer[]> {
    const { base_url = '', api_key, model } = this.config ?? {};
    const response = await fetchOutside(`${base_url.replace(/\/+$/, '')}/embeddings`, {
      method: 'POST',
      redirect: 'error',
      signal: AbortSignal.any([
        AbortSignal.timeout(Math.max(1, Math.floor(timeoutMs))),
        this.lifecycle.draining,
      ]),
      headers: {
        'content-type': 'application/json',
        ...(api_key && { authorization: `Bearer ${api_key}` }),
      },
      body: JSON.stringify({
        model,
        input: texts.map((text) => text.slice(0, MAX_TEXT_LENGTH).toWellFormed() || '-'),
      }),
    });
    if (!response.ok) {
      // Its words may quote a memory or the key.
      await response.body?.cancel();
      throw new ([400, 413, 422].includes(response.status) ? InputRefused : Error)(
        `the embedding server answered ${response.status}`,
      );
    }
    const data = Answer.safeParse(await response.json()).data?.data;
    if (data?.length !== texts.length)
      throw new Error('the embedding server did not give one vector for each text');
    return data
      .toSorted((a, b) => (a.index ?? 0) - (b.index ?? 0))
      .map(({ embedding }) => packVector(embedding));
  }
}
