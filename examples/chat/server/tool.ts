import { readFile, writeFile } from 'node:fs/promises';
import type { IncomingHttpHeaders } from 'node:http';
import type { Runnel } from 'runnel-server';
import { Webhook } from 'standardwebhooks';

const SAVED = `${process.env.RUNNEL_DATA ?? '.runnel'}/example-webhook.json`;

/** Gives the agent a tool that this server runs, and gives the function that answers its calls. */
export async function installTool(
  client: Runnel['client'],
  url: string,
): Promise<(body: string, headers: IncomingHttpHeaders) => string> {
  // Runnel shows a webhook's secret once, so it is kept for the next start.
  let webhook = JSON.parse(await readFile(SAVED, 'utf8').catch(() => '{}')) as {
    id: string;
    url: string;
    secret: string;
  };
  if (webhook.url !== url) {
    if (webhook.id) await client.deleteWebhook({ webhook_id: webhook.id });
    webhook = await client.createWebhook({ url });
    await writeFile(SAVED, JSON.stringify(webhook), { mode: 0o600 });
  }
  await client.putAgent({
    agent_id: 'default',
    system: "You are a shop's assistant. Be brief.",
    max_output_tokens: 2000,
    tools: [
      {
        name: 'refund',
        description: 'Refunds one of the orders of the person you are talking to.',
        input_schema: { properties: { order: { type: 'string' } }, required: ['order'] },
        webhook: webhook.id,
      },
    ],
    policies: [{ deny_tools: ['refund'], on_violation: 'request_approval', approver: 'user' }],
  });
  return (body, headers) => {
    // The signature proves that `user_id` comes from Runnel, and not from the model or the page.
    const call = new Webhook(webhook.secret).verify(body, headers as Record<string, string>);
    const { input, user_id } = call as { input: { order: string }; user_id: string };
    return `Order ${input.order} was refunded to ${user_id}.`;
  };
}
