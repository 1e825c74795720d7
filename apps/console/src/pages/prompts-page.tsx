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

const FIRST_TEMPLATE = 'You help {{ name }}.';

export function PromptsPage(): ReactElement {
  const [, navigate] = useLocation();
  const add = async ({ id = '' }): Promise<void> => {
    if (await isMissing(client.getPrompt({ prompt_id: id })))
      await client.putPrompt({ prompt_id: id, template: FIRST_TEMPLATE });
    navigate(linkTo('prompt', id));
  };
  return (
    <Page
      title="Prompts"
      about="A prompt is a Liquid template. A run fills in its variables, and adds it to its instructions."
    >
      <Form action="Add prompt" submit={add}>
        <Field name="id" label="Name" required />
      </Form>
      <PagedTable
        name={['prompts']}
        load={(page) => client.listPrompts(page)}
        empty="No prompts yet."
        columns={{
          Prompt: ({ id }) => <Link href={linkTo('prompt', id)}>{id}</Link>,
          Begins: ({ template }) => shortened(template),
          Version: ({ version }) => <span className="id">{version.slice(0, 12)}</span>,
          '#Saved': ({ updated_at }) => timeOf(updated_at),
        }}
      />
    </Page>
  );
}

export function PromptPage(): ReactElement {
  const { id = '' } = useFilters();
  const query = useQuery({
    queryKey: ['prompt', id],
    queryFn: () => client.getPrompt({ prompt_id: id }),
    gcTime: 0,
  });
  return (
    <Page title={`Prompt ${id}`} about={query.data && `Version ${query.data.version}`}>
      <Loaded query={query}>
        {({ template }) => (
          <div key={id} className="workbench">
            <div>
              <Form
                className="editor"
                action="Save"
                guardsEdits
                submit={(typed) =>
                  client.putPrompt({ prompt_id: id, template: typed.template ?? '' })
                }
                done={() => 'Saved. The next run that names no version uses it.'}
              >
                <Field
                  name="template"
                  label="Template"
                  value={template}
                  rows={18}
                  required
                  isCode
                />
              </Form>
            </div>
            <Trial
              session={({ variables = '' }) => ({
                run_defaults: { prompt: { id, variables: objectIn(variables, 'Variables') } },
              })}
            >
              <Field
                name="variables"
                label="Variables, as JSON"
                placeholder='{"name": "Ann"}'
                rows={3}
                isCode
              />
            </Trial>
          </div>
        )}
      </Loaded>
    </Page>
  );
}
