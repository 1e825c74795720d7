import type { ModelCall, Output, Run } from '@runnel/client';
import { useQuery } from '@tanstack/react-query';
import { useState, type ReactElement } from 'react';
import { Folded, MessageView } from '../chat/message-view';
import { count, usd } from '../format';
import { Fault, Loaded, Status } from '../parts/page';
import { client } from '../signed-in';
import { messagesOfRecord } from './recorded-prompt';
import type { Said } from './run-messages';

/** Of a long prompt, only its start and its end are shown at first. */
const FIRST = 2;
const LAST = 6;
const ADDED = { summary: 'A summary of older messages', recalled: 'Recalled memories' };

type Prompt = NonNullable<Output<'GetCall'>['prompt']>;

function messagesOfRebuilt({ system, messages }: Prompt): Said[] {
  const opening: Said = { role: 'system', content: [{ type: 'text', text: system }] };
  return [
    ...(system ? [opening] : []),
    ...messages.map(({ added, ...said }) =>
      added ? { ...said, role: 'system', caption: ADDED[added] } : said,
    ),
  ];
}

function Messages({ messages }: { messages: Said[] }): ReactElement {
  const [isWhole, setWhole] = useState(false);
  const hidden = isWhole ? 0 : Math.max(0, messages.length - FIRST - LAST);
  const show = (from: number, to?: number): ReactElement[] =>
    messages
      .slice(from, to)
      .map((said, at) => <MessageView key={from + at} caption={said.role} {...said} />);
  return (
    <>
      {show(0, FIRST)}
      {hidden > 0 && (
        <button
          onClick={() => {
            setWhole(true);
          }}
        >
          Show {count(hidden)} more messages
        </button>
      )}
      {show(FIRST + hidden)}
    </>
  );
}

interface CallProps {
  run_id: string;
  index: number;
  call: ModelCall;
}

function CallBody({ run_id, index, call }: CallProps): ReactElement {
  const { request, events, truncated, error } = call;
  const query = useQuery({
    queryKey: ['call', run_id, index],
    queryFn: () => client.getCall({ run_id, index }),
    gcTime: 0,
  });
  return (
    <Loaded query={query}>
      {({ prompt, answer }) => (
        <>
          <h3>{request ? 'Prompt, as recorded' : 'Prompt, rebuilt from the log'}</h3>
          {!request && (
            <p className="quiet">
              {prompt
                ? 'Memories are shown as they are now.'
                : 'That of a side call cannot be rebuilt.'}{' '}
              Set record_provider_traffic to keep the request itself.
            </p>
          )}
          {truncated && <p className="warning">The record was too large to keep whole.</p>}
          {prompt?.trimmed && (
            <p className="warning">Older messages were left out, to fit the model's window.</p>
          )}
          {prompt && prompt.tools.length > 0 && <p>Tools: {prompt.tools.join(', ')}</p>}
          <Messages
            messages={request ? messagesOfRecord(request) : prompt ? messagesOfRebuilt(prompt) : []}
          />
          <h3>Answer</h3>
          {error && <p className="fault">{`${error.code}: ${error.message}`}</p>}
          {answer.length > 0 ? (
            <MessageView role="assistant" content={answer} />
          ) : (
            !error && <p className="quiet">None was kept.</p>
          )}
          {request && <Folded summary="The raw request" text={JSON.stringify(request, null, 2)} />}
          {events && <Folded summary="The raw answer" text={JSON.stringify(events, null, 2)} />}
        </>
      )}
    </Loaded>
  );
}

function Call(props: CallProps & { startsOpen: boolean }): ReactElement {
  const { provider, model, purpose, status, usage, cost_usd } = props.call;
  const [isOpen, setOpen] = useState(props.startsOpen);
  const facts = [
    purpose && `for a ${purpose}`,
    usage && `${count(usage.input_tokens)} in, ${count(usage.output_tokens)} out`,
    cost_usd && usd(cost_usd),
  ];
  return (
    <details
      open={isOpen}
      onToggle={({ currentTarget }) => {
        setOpen(currentTarget.open);
      }}
    >
      <summary>
        Call {props.index + 1}: {provider}, {model} <Status value={status} />{' '}
        <span className="quiet">{facts.filter(Boolean).join(' · ')}</span>
      </summary>
      {isOpen && <CallBody {...props} />}
    </details>
  );
}

export function ModelCalls({ run: { id, updated_at } }: { run: Run }): ReactElement {
  const {
    data: calls = [],
    error,
    isPending,
  } = useQuery({
    queryKey: ['calls', id, updated_at],
    queryFn: () => Array.fromAsync(client.all('ListCalls', { run_id: id })),
    placeholderData: (earlier) => earlier,
    gcTime: 0,
  });
  const last = calls.findLastIndex(({ purpose }) => !purpose);
  return (
    <section aria-label="Model calls">
      <h2>Model calls</h2>
      <Fault error={error} />
      {calls.length === 0 ? (
        !isPending && <p className="quiet">No call has ended.</p>
      ) : (
        <div className="card events">
          {calls.map((call, index) => (
            <Call key={index} run_id={id} index={index} call={call} startsOpen={index === last} />
          ))}
        </div>
      )}
    </section>
  );
}
