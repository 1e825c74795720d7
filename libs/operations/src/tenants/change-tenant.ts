import type { Commands } from '@runnel/commands';
import type { NewTenantEvent } from '@runnel/contracts';
import type { Tenant } from '@runnel/domain';
import { everyReplicaKnows } from '@runnel/platform';
import type { Context } from '../runner/call';

/** Changes a tenant's record, and returns only when no replica can act on the old one. */
export async function changeTenant(
  commands: Commands,
  { caller, origin }: Context,
  decide: (tenant: Tenant) => NewTenantEvent[],
  id = caller.tenant.id,
): Promise<Tenant> {
  const { journal } = await commands.tenants.execute({ tenant: id, id }, decide, origin);
  await everyReplicaKnows();
  return journal.state;
}
