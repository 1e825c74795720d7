import type { Session } from '@runnel/client';
import { useMutation, useQuery } from '@tanstack/react-query';
import { useState, type ReactElement } from 'react';
import { Link, useLocation } from 'wouter';
import { linkTo, timeOf, titleOf, usd } from '../format';
import { Filters, useFilters } from '../parts/filters';
import { Fault, Page, Status } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client } from '../signed-in';

const STATUSES = Object.keys({
  pending: 0,
  active: 0,
  paused: 0,
  completed: 0,
  failed: 0,
  cancelled: 0,
} satisfies Record<Session['status'], 0>);

export function SessionsPage(): ReactElement {
  const [, navigate] = useLocation();
  const { status, user_id, agent_id, tag, query } = useFilters();
  const filter = {
    query,
    user_id,
    agent_id,
    status: STATUSES.includes(status ?? '') ? [status as Session['status']] : undefined,
    tags: tag ? [tag] : undefined,
  };
  const [agent, setAgent] = useState('default');
  const agents =
    useQuery({ queryKey: ['agents'], queryFn: () => client.listAgents() }).data?.data ?? [];
  const create = useMutation({
    mutationFn: () => client.createSession({ agent_id: agent }),
    onSuccess: ({ id }) => {
      navigate(linkTo('session', id));
    },
  });
  const actions = (
    <>
      {agents.length > 1 && (
        <select
          aria-label="Agent of a new chat"
          value={agent}
          onChange={({ target }) => {
            setAgent(target.value);
          }}
        >
          {agents.map(({ id }) => (
            <option key={id}>{id}</option>
          ))}
        </select>
      )}
      <button
        className="primary"
        onClick={() => {
          create.mutate();
        }}
      >
        New chat
      </button>
    </>
  );
  return (
    <Page title="Sessions" about="Every conversation, by its latest activity." actions={actions}>
      <Fault error={create.error} />
      <Filters
        fields={{
          query: ['Words in a title or message'],
          status: ['State', STATUSES],
          user_id: ['User'],
          agent_id: ['Agent'],
          tag: ['Tag'],
        }}
        action="Search"
      />
      <PagedTable
        name={['sessions', filter]}
        load={(page) => client.listSessions({ ...filter, ...page, order: 'last_activity' })}
        empty={
          Object.values(filter).some(Boolean)
            ? 'No session matches.'
            : 'No sessions yet. Start a chat to make the first.'
        }
        columns={{
          Session: (session) => (
            <Link href={linkTo('session', session.id)}>{titleOf(session)}</Link>
          ),
          'Last run': ({ last_run }) =>
            last_run && (
              <Link href={linkTo('run', last_run.id)}>
                <Status value={last_run.status} />
              </Link>
            ),
          User: (session) => session.user_id,
          Agent: (session) => session.agent_id,
          State: (session) => (session.ended_at ? 'ended' : session.status),
          '#Cost': ({ cost_usd }) => usd(cost_usd),
          '#Last activity': ({ last_activity_at }) => timeOf(last_activity_at),
        }}
      />
    </Page>
  );
}
