// Prints a tenant's events, and after a restart goes on where it stopped.
//   npm install nats
//   node durable-consumer.mjs HOST:PORT "$(curl -s -X POST $URL/v1/consumers -H "Authorization: Bearer $KEY")"
import { connect } from 'nats';

const [servers, answer] = process.argv.slice(2);
const { user, password, inbox_prefix, api_prefix, stream, durable } = JSON.parse(answer);

if (!durable) throw new Error(`That is no consumer: ${answer}`);

const nats = await connect({
  servers,
  user,
  pass: password,
  inboxPrefix: inbox_prefix,
  // A login lasts ten minutes. The client then logs in again by itself.
  maxReconnectAttempts: -1,
  ignoreAuthErrorAbort: true,
});
const consumer = await nats.jetstream({ apiPrefix: api_prefix }).consumers.get(stream, durable);

for await (const message of await consumer.consume({ abort_on_missing_resource: true })) {
  const event = message.json();
  console.log(event.type, event.run_id ?? '', event.data.output?.text ?? '');
  // Acknowledge last. After a crash the event comes again, so use its `id` to skip a repeat.
  message.ack();
}
