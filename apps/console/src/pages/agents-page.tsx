import type { Agent } from '@runnel/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactElement } from 'react';
import { Link, useLocation } from 'wouter';
import { Trial } from '../chat/trial';
import { linkTo, objectIn, shortened, timeOf } from '../format';
import { useFilters } from '../parts/filters';
import { Field, Form } from '../parts/form';
import { Loaded, Page } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client, isMissing } from '../signed-in';

export function AgentsPage(): ReactElement {
  const [, navigate] = useLocation();
  const add = async ({ id = '' }): Promise<void> => {
    // An id that is taken opens that agent, and does not empty it.
    if (await isMissing(client.getAgent({ agent_id: id }))) await client.putAgent({ agent_id: id });
    navigate(linkTo('agent', id));
  };
  return (
    <Page
      title="Agents"
      about="An agent is a named set of instructions, tools and other options, which its sessions use."
    >
      <Form action="Add agent" submit={add}>
        <Field name="id" label="Name" required />
      </Form>
      <PagedTable
        name={['agents']}
        load={(page) => client.listAgents(page)}
        empty="No agents yet."
        columns={{
          Agent: ({ id }) => <Link href={linkTo('agent', id)}>{id}</Link>,
          About: ({ description, options }) =>
            shortened(description ?? options.system ?? '') || null,
          Model: ({ options }) => options.model,
          '#Tools': ({ options }) => options.tools?.length,
          '#Version': ({ version }) => version,
          '#Saved': ({ updated_at }) => updated_at && timeOf(updated_at),
        }}
      />
    </Page>
  );
}

function Editor({ agent: { id, description, options } }: { agent: Agent }): ReactElement {
  const { system, model, ...others } = options;
  return (
    <Form
      className="editor"
      action="Save"
      guardsEdits
      submit={({ others: text = '', ...typed }) =>
        client.putAgent({ ...objectIn(text, 'Other options'), ...typed, agent_id: id })
      }
      done={({ version }) => `Saved as version ${version}. The next run uses it.`}
    >
      <Field name="description" label="Description" value={description} />
      <Field name="system" label="Instructions" value={system} rows={8} />
      <Field name="model" label="Model" value={model} placeholder="The first provider's" />
      <Field
        name="others"
        label="Other options, as JSON"
        value={Object.keys(others).length > 0 ? JSON.stringify(others, null, 2) : ''}
        placeholder='{"temperature": 0.2, "tools": [{"type": "memory"}]}'
        rows={8}
        isCode
      />
    </Form>
  );
}

export function AgentPage(): ReactElement {
  const { id = '' } = useFilters();
  const query = useQuery({
    queryKey: ['agent', id],
    queryFn: () => client.getAgent({ agent_id: id }),
    gcTime: 0,
  });
  const runs = <Link href={`/runs?${new URLSearchParams({ agent_id: id })}`}>Its runs</Link>;
  return (
    <Page
      title={`Agent ${id}`}
      about={query.data && `Version ${query.data.version}`}
      actions={runs}
    >
      <Loaded query={query}>
        {(agent) => (
          <div key={id} className="workbench">
            <div>
              <Editor agent={agent} />
            </div>
            <Trial session={() => ({ agent_id: id })} />
          </div>
        )}
      </Loaded>
    </Page>
  );
}
