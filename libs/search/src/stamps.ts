import { hash, randomUUID } from 'node:crypto';
import type { Tx } from '@runnel/projections';
import { sql, type RawBuilder } from 'kysely';

/** Whose rows these are. */
export interface Owner {
  tenant: string;
  user_id?: string | null;
}

/** An owner's stamp changes whenever one of its rows is changed or removed. A new row needs none, since it stands after all the others. */
export const stampsTable = (schema: string): string =>
  `create table ${schema}.stamps (owner text collate "C" primary key, stamp text not null)`;

/** A digest, since the row outlives an erased user. */
const keyOf = ({ tenant, user_id }: Owner): string =>
  hash('sha256', JSON.stringify([tenant, user_id ?? null]), 'base64url');

/** Without a user, it is the stamp of all the tenant's rows. */
export function stampOf(schema: string, owner: Owner): RawBuilder<unknown> {
  return sql`select stamp from ${sql.table(`${schema}.stamps`)} where owner = ${keyOf(owner)}`;
}

export async function restamp(tx: Tx, schema: string, owners: readonly Owner[]): Promise<void> {
  if (owners.length === 0) return;
  const keys = [
    ...new Set(owners.flatMap((owner) => [keyOf(owner), keyOf({ tenant: owner.tenant })])),
  ].sort();
  await sql`
    insert into ${sql.table(`${schema}.stamps`)} select unnest(${keys}::text[]), ${randomUUID()}
    on conflict (owner) do update set stamp = excluded.stamp
  `.execute(tx);
}
