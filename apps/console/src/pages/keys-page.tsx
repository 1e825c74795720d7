import type { ApiKey } from '@runnel/client';
import type { ReactElement } from 'react';
import { timeOf } from '../format';
import { Action } from '../parts/action';
import { Field, Form, Secret } from '../parts/form';
import { Page, Status } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client } from '../signed-in';

type Scope = ApiKey['scopes'][number];

const SCOPES: Record<Scope, string> = {
  write: 'write: runs, agents and tokens',
  read: 'read: only looks',
  admin: 'admin: also keys, credit and settings',
};

export function KeysPage(): ReactElement {
  return (
    <Page title="Keys" about="For your backend. A browser gets a user token instead.">
      <Form
        action="Make key"
        submit={({ name, scope }) => client.createKey({ name, scopes: [scope as Scope] })}
        done={({ key }) => <Secret name="key" value={key} />}
      >
        <Field name="name" label="Name" required />
        <label>
          Scope
          <select name="scope">
            {Object.entries(SCOPES).map(([scope, text]) => (
              <option key={scope} value={scope}>
                {text}
              </option>
            ))}
          </select>
        </label>
      </Form>
      <PagedTable
        name={['keys']}
        load={(page) => client.listKeys(page)}
        empty="No keys."
        columns={{
          Name: ({ name }) => name,
          Id: ({ id }) => <span className="id">{id}</span>,
          Scopes: ({ scopes, operator }) =>
            [...scopes, ...(operator ? ['operator'] : [])].join(', '),
          '#Made': ({ created_at }) => timeOf(created_at),
          '#Actions': ({ id, name, revoked_at }) =>
            revoked_at ? (
              <Status value="revoked" />
            ) : (
              <Action
                label="Revoke"
                target={name ?? id}
                warning={`Revoke the key “${name ?? id}”? Its tokens, streams and sign-ins end too, and it cannot be brought back.`}
                act={() => client.revokeKey({ key_id: id })}
              />
            ),
        }}
      />
    </Page>
  );
}
