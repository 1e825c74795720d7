import { withNats } from './nats';
import { query } from './postgres';

/** Where this text can still be read: the subjects of every stream, artifacts included, and every table. */
export async function tracesOf({ info }, text) {
  const subjects = await withNats(info.nats_url, async (manager) => {
    const found = [];
    for await (const stream of manager.streams.names()) {
      const next = (seq) => manager.streams.getMessage(stream, { seq, next_by_subj: '>' });
      for (let message = await next(1); message; message = await next(message.seq + 1))
        if (message.string().includes(text)) found.push(message.subject);
    }
    return found;
  });
  const tables = await query(
    info.database_url,
    `select format('%I.%I', schemaname, tablename) as name from pg_tables where schemaname not in ('pg_catalog', 'information_schema')`,
  );
  const searches = tables.map(
    ({ name }) => `select distinct '${name}' as name from ${name} t where t::text like any($1)`,
  );
  const forms = [text, Buffer.from(text).toString('hex')].map((form) => `%${form}%`);
  const rows = await query(info.database_url, searches.join(' union '), [forms]);
  return [...subjects, ...rows.map(({ name }) => name)];
}
