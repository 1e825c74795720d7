import { useChat } from '@ai-sdk/react';
import { lastAssistantMessageIsCompleteWithApprovalResponses } from 'ai';
import { useEffect, useState, type FormEvent, type ReactNode } from 'react';
import { Message } from './message.tsx';
import { client, transport } from './runnel.ts';

export function Chat({ id, onChange }: { id: string; onChange: () => void }): ReactNode {
  const chat = useChat({
    id,
    transport,
    onFinish: onChange,
    sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithApprovalResponses,
  });
  const { messages, status, error, setMessages, resumeStream } = chat;
  const [scores, setScores] = useState<Record<string, number | undefined>>();
  const [fault, setFault] = useState('');
  const isBusy = status === 'submitted' || status === 'streaming';

  useEffect(() => {
    const stop = new AbortController();
    async function load(): Promise<void> {
      const history = await transport.history(id, stop.signal);
      const runs =
        history.length > 0 ? await Array.fromAsync(client.all('ListRuns', { session_id: id })) : [];
      stop.signal.throwIfAborted();
      setMessages(history);
      setScores(Object.fromEntries(runs.map((run) => [run.id, run.feedback?.score])));
      stop.signal.onabort = transport.follow(id, { setMessages, resumeStream });
      await resumeStream();
    }
    load().catch((error: Error) => stop.signal.aborted || setFault(error.message));
    return () => stop.abort();
  }, [id, setMessages, resumeStream]);

  async function send(event: FormEvent<HTMLFormElement>): Promise<void> {
    event.preventDefault();
    const form = new FormData(event.currentTarget);
    const files = new DataTransfer();
    for (const file of form.getAll('files') as File[]) if (file.size > 0) files.items.add(file);
    event.currentTarget.reset();
    // If this fails, the message makes the session instead, and its first words are the title.
    if (messages.length === 0)
      await client.createSession({ id, title: 'auto' }).then(onChange, console.error);
    await chat.sendMessage({ text: form.get('text') as string, files: files.files });
  }

  async function rate(run_id: string, score: number): Promise<void> {
    await client.giveFeedback({ run_id, score });
    setScores((before) => ({ ...before, [run_id]: score }));
  }

  if (!scores) return <main role="status">{fault || 'Loading…'}</main>;
  return (
    <main>
      <div className="scroller">
        <div role="log">
          {messages.length === 0 && (
            <p className="hint">
              Say anything, or try <code>/refund A17</code>.
            </p>
          )}
          {messages.map((message) => (
            <Message
              key={message.id}
              message={message}
              score={scores[message.id]}
              onRate={rate}
              onDecide={message === messages.at(-1) ? chat.addToolApprovalResponse : undefined}
            />
          ))}
          {error && (
            <p role="alert">
              {error.message} <button onClick={() => chat.regenerate()}>Try again</button>
            </p>
          )}
        </div>
      </div>
      <form onSubmit={send}>
        <input
          name="text"
          aria-label="Message"
          placeholder="Message"
          autoComplete="off"
          pattern=".*\S.*"
          required
          autoFocus
        />
        {isBusy ? (
          <button type="button" onClick={() => transport.cancel(id)}>
            Stop
          </button>
        ) : (
          <button className="primary">Send</button>
        )}
        <input name="files" aria-label="Attach" type="file" accept="image/*,.pdf,.txt" multiple />
      </form>
    </main>
  );
}
