import { LiveMessages, type Message, type Run, type Session } from '@runnel/client';
import { useQuery, useQueryClient, type UseQueryResult } from '@tanstack/react-query';
import { useEffect, useState } from 'react';
import { client } from '../signed-in';

export interface Chat {
  session: Session;
  messages: Message[];
  runs: Run[];
}

export type Draft = Pick<Message, 'id' | 'run_id' | 'content'>;

export function useChat(session_id: string): UseQueryResult<Chat> {
  return useQuery({
    queryKey: ['chat', session_id],
    gcTime: 0,
    async queryFn() {
      // The session comes first, so that a stream from its sequence leaves no gap.
      const session = await client.getSession({ session_id });
      const all = { session_id, limit: 1000 };
      const [messages, runs] = await Promise.all([
        Array.fromAsync(client.all('ListMessages', all)),
        Array.fromAsync(client.all('ListRuns', all)),
      ]);
      return { session, messages, runs };
    },
  });
}

/** The answers that have streamed since the page opened. Each logged event has the chat read again. */
export function useDrafts({ id, stream_url, sequence }: Session): {
  drafts: Draft[];
  error: Error | null;
} {
  const queries = useQueryClient();
  const [after] = useState(sequence);
  const [drafts, setDrafts] = useState<Draft[]>([]);
  const [error, setError] = useState<Error | null>(null);

  useEffect(() => {
    const stop = new AbortController();
    const live = new LiveMessages();
    const follow = async (): Promise<void> => {
      for await (const event of client.stream(
        { stream_url },
        { after, signal: stop.signal, maxReconnects: Infinity },
      )) {
        live.apply(event);
        if (event.type === 'message.discarded')
          setDrafts((old) => old.filter((draft) => draft.id !== event.data.message_id));
        if (event.type !== 'message.delta') {
          void queries.invalidateQueries({ queryKey: ['chat', id] });
          continue;
        }
        const { message_id } = event.data;
        const content = (['reasoning', 'text'] as const).map((type) => ({
          type,
          text: live.text(message_id, type),
        }));
        const draft = { id: message_id, run_id: event.run_id ?? '', content };
        setDrafts((old) => [...old.filter((other) => other.run_id !== draft.run_id), draft]);
      }
    };
    follow().catch((thrown: unknown) => {
      if (!stop.signal.aborted) setError(thrown as Error);
    });
    return () => {
      stop.abort();
    };
  }, [id, stream_url, after, queries]);

  return { drafts, error };
}
