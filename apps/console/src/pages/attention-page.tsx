import { RunnelApiError, type Run } from '@runnel/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactElement, ReactNode } from 'react';
import { Link } from 'wouter';
import { count } from '../format';
import { Loaded, Page } from '../parts/page';
import { RUN_COLUMNS } from '../parts/run-table';
import { Table } from '../parts/table';
import { RETRIED_AS } from '../run/retry';
import { client } from '../signed-in';
import { PROVIDER_COLUMNS } from './providers-page';
import { failingWebhooks, TROUBLE_COLUMNS } from './webhook-trouble';

const DAY_MS = 86_400_000;
const SHOWN = 8;
/** As the alert has it. */
const FILLING = 0.8;
const { Run: gist, Agent, Status, '#Asked': asked } = RUN_COLUMNS;
const BRIEF_COLUMNS = { Run: gist, Status, Agent, '#Asked': asked };

interface CheckProps<Row> {
  title: string;
  /** Said when nothing is found. */
  calm: string;
  all?: string;
  find: () => Promise<Row[]>;
  show: (rows: Row[]) => ReactNode;
}

function Check<Row>({ title, calm, all, find, show }: CheckProps<Row>): ReactElement {
  const query = useQuery({
    queryKey: ['attention', title],
    queryFn: () =>
      find().catch((error: unknown) => {
        if (error instanceof RunnelApiError && error.code === 'forbidden') return null;
        throw error;
      }),
    // Each refusal is an entry in the audit, so a key that may not look is not asked again.
    refetchInterval: ({ state }) => (state.data === null ? false : 5000),
  });
  return (
    <section className="check" aria-label={title}>
      <div className="row">
        <h2>{title}</h2>
        {all && <Link href={all}>All {title.toLowerCase()}</Link>}
      </div>
      <Loaded query={query}>
        {(rows) => {
          if (!rows) return <p className="quiet">Your key may not see this.</p>;
          return rows.length > 0 ? show(rows) : <p className="calm">{calm}</p>;
        }}
      </Loaded>
    </section>
  );
}

const showRuns = (runs: Run[]): ReactElement => (
  <>
    <Table rows={runs.slice(0, SHOWN)} columns={BRIEF_COLUMNS} empty="" />
    {runs.length > SHOWN && <p className="quiet">There are more. These are the newest.</p>}
  </>
);

async function failedRuns(): Promise<Run[]> {
  const { data } = await client.listAllRuns({ status: ['failed'], limit: 50 });
  return data.filter(
    ({ updated_at, labels }) =>
      Date.parse(updated_at) > Date.now() - DAY_MS && !(RETRIED_AS in labels),
  );
}

/** Approvals come first, since a tool's result is the application's to give. */
async function waitingRuns(): Promise<Run[]> {
  const { data } = await client.listAllRuns({ waiting: true, limit: 200 });
  const asks = ({ waiting_for }: Run): number =>
    Number(waiting_for.some(({ kind }) => kind === 'approval'));
  return data.toSorted((a, b) => asks(b) - asks(a));
}

async function logTrouble(): Promise<string[]> {
  const { bytes, used_ratio = 0, full } = (await client.getMeasures()).log;
  if (!full && used_ratio < FILLING) return [];
  const size = `It holds ${count(Math.ceil(bytes / 2 ** 20))} MiB, and ${Math.round(used_ratio * 100)}% of its cap or disk is used.`;
  const state = full ? 'The log is full, so new work is refused.' : 'The log is filling.';
  return [`${state} ${size} Erase sessions, set retention_idle_ms, or add room.`];
}

export function AttentionPage(): ReactElement {
  return (
    <Page title="Attention" about="What has failed, waits or is running out.">
      <Check
        title="Failed runs"
        calm="None in the last day."
        all="/runs?status=failed"
        find={failedRuns}
        show={showRuns}
      />
      <Check
        title="Waiting runs"
        calm="None waits for an approval or a tool's result."
        all="/runs?status=waiting"
        find={waitingRuns}
        show={showRuns}
      />
      <Check
        title="Providers"
        calm="None is failing."
        all="/providers"
        find={async () =>
          (await client.listProviders()).data.filter(({ health }) => !health.healthy)
        }
        show={(rows) => <Table rows={rows} columns={PROVIDER_COLUMNS} empty="" />}
      />
      <Check
        title="Webhooks"
        calm="None is failing."
        all="/webhooks"
        find={() => failingWebhooks(Date.now() - DAY_MS)}
        show={(rows) => <Table rows={rows} columns={TROUBLE_COLUMNS} empty="" />}
      />
      <Check
        title="The log"
        calm="It has room."
        find={logTrouble}
        show={([text]) => <p className="fault">{text}</p>}
      />
    </Page>
  );
}
