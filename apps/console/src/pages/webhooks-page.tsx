import type { WebhookDelivery } from '@runnel/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactElement } from 'react';
import { Link } from 'wouter';
import { linkTo, timeOf } from '../format';
import { Action } from '../parts/action';
import { Filters, useFilters } from '../parts/filters';
import { Field, Form, Secret } from '../parts/form';
import { Page, Status } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client } from '../signed-in';

export function WebhooksPage(): ReactElement {
  return (
    <Page
      title="Webhooks"
      about="Where events and tool calls are sent. A URL must be under the setting allowed_webhook_urls."
    >
      <Form
        action="Add webhook"
        submit={({ url = '', types = '' }) =>
          client.createWebhook({ url: url.trim(), types: types.split(/[\s,]+/).filter(Boolean) })
        }
        done={({ secret }) => <Secret name="signing secret" value={secret} />}
      >
        <Field name="url" label="URL" required />
        <Field name="types" label="Event types" placeholder="run.completed, approval.*" />
      </Form>
      <PagedTable
        name={['webhooks']}
        load={(page) => client.listWebhooks(page)}
        empty="No webhooks yet."
        columns={{
          Webhook: ({ id, url }) => <Link href={linkTo('webhook', id)}>{url}</Link>,
          Id: ({ id }) => <span className="id">{id}</span>,
          Events: ({ types }) => types.join(', ') || 'none: it serves tools',
          '#Made': ({ created_at }) => timeOf(created_at),
          '#Actions': ({ id, url }) => (
            <Action
              label="Delete"
              target={url}
              warning={`Delete the webhook to ${url}? Its waiting deliveries are dropped, and runs whose tools name it are refused.`}
              act={() => client.deleteWebhook({ webhook_id: id })}
            />
          ),
        }}
      />
    </Page>
  );
}

export function DeliveriesPage(): ReactElement {
  const { id: webhook_id = '', status } = useFilters();
  const { data: webhook } = useQuery({
    queryKey: ['webhook', webhook_id],
    queryFn: () => client.getWebhook({ webhook_id }),
  });
  const filter = { webhook_id, status: status ? [status as WebhookDelivery['status']] : undefined };
  return (
    <Page title="Deliveries" about={webhook && `To ${webhook.url}, newest first.`}>
      <Filters fields={{ status: ['Status', ['pending', 'delivered', 'failed']] }} />
      <PagedTable
        name={['deliveries', filter]}
        load={(page) => client.listWebhookDeliveries({ ...filter, ...page })}
        empty="No delivery matches."
        columns={{
          Event: ({ type, run_id }) =>
            run_id ? <Link href={linkTo('run', run_id)}>{type}</Link> : type,
          Status: (delivery) => <Status value={delivery.status} />,
          'Last error': ({ error }) => error,
          '#Attempts': ({ attempts }) => attempts,
          '#Made': ({ created_at }) => timeOf(created_at),
          '#Next try': ({ next_attempt_at }) => next_attempt_at && timeOf(next_attempt_at),
          '#Actions': ({ id, type }) => (
            <Action
              label="Send again"
              target={type}
              act={() => client.retryWebhookDelivery({ webhook_id, delivery_id: id })}
            />
          ),
        }}
      />
    </Page>
  );
}
