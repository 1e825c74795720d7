import { useMutation } from '@tanstack/react-query';
import { useState, type ReactElement } from 'react';
import { Fault } from '../parts/page';
import { client } from '../signed-in';

export function Composer({
  session_id,
  isBusy,
}: {
  session_id: string;
  isBusy: boolean;
}): ReactElement {
  const [text, setText] = useState('');
  const stop = useMutation({ mutationFn: () => client.interruptSession({ session_id }) });
  const send = useMutation({
    mutationFn: (input: string) => client.startRun({ session_id, input }),
    onMutate: () => {
      setText('');
    },
    onError: (_error, input) => {
      setText((typed) => input + typed);
    },
  });
  return (
    <form
      className="composer"
      onSubmit={(event) => {
        event.preventDefault();
        if (text.trim()) send.mutate(text);
      }}
    >
      <Fault error={send.error ?? stop.error} />
      <div className="row">
        <textarea
          aria-label="Message"
          placeholder={
            isBusy ? 'Enter queues a message, and Esc stops the answer' : 'Write a message'
          }
          autoFocus
          rows={1}
          value={text}
          onChange={({ target }) => {
            setText(target.value);
          }}
          onKeyDown={(event) => {
            if (event.key === 'Escape' && isBusy) stop.mutate();
            if (event.key !== 'Enter' || event.shiftKey || event.nativeEvent.isComposing) return;
            event.preventDefault();
            event.currentTarget.form?.requestSubmit();
          }}
        />
        {isBusy && (
          <button
            type="button"
            onClick={() => {
              stop.mutate();
            }}
          >
            Stop
          </button>
        )}
        <button className="primary">Send</button>
      </div>
    </form>
  );
}
