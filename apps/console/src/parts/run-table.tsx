import type { Run } from '@runnel/client';
import type { ReactElement, ReactNode } from 'react';
import { Link } from 'wouter';
import { duration, linkTo, shortened, timeOf, usd } from '../format';
import { Status } from './page';

export function RunStatus({ run: { status, waiting_for } }: { run: Run }): ReactElement {
  if (waiting_for.some(({ kind }) => kind === 'approval')) return <Status value="needs approval" />;
  const needsResult = waiting_for.some(({ kind }) => kind === 'tool_result');
  return <Status value={needsResult ? 'needs a result' : status} />;
}

/** What an operator would know a run by. */
function gistOf({ error, waiting_for, purpose, output, cancel_reason, status }: Run): string {
  if (error) return `${error.code}: ${error.message}`;
  if (waiting_for.length > 0) return `Waits on ${waiting_for.map(({ name }) => name).join(', ')}`;
  if (purpose) return `A run for ${purpose === 'messages' ? 'adding messages' : `a ${purpose}`}`;
  const text = (output.refusal ?? output.text).trim();
  return text || (cancel_reason ? `Cancelled: ${cancel_reason}` : `No text, ${status}`);
}

export const RUN_COLUMNS = {
  Run: (run) => <Link href={linkTo('run', run.id)}>{shortened(gistOf(run))}</Link>,
  Status: (run) => <RunStatus run={run} />,
  Agent: ({ agent_id }) => agent_id,
  Model: ({ model }) => model,
  '#Score': ({ feedback }) => feedback?.score,
  '#Cost': ({ cost_usd }) => usd(cost_usd),
  '#Took': ({ created_at, ended_at }) =>
    ended_at && duration(Math.max(0, Date.parse(ended_at) - Date.parse(created_at))),
  '#Asked': ({ created_at }) => timeOf(created_at),
} satisfies Record<string, (run: Run) => ReactNode>;
