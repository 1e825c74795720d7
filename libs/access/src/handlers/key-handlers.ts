import { Injectable } from '@nestjs/common';
import { ownerOf, RunnelError, Slug } from '@runnel/contracts';
import { pageOfList } from '@runnel/projections';
import { newApiKey, registerKey } from '../callers/api-keys';
import type { Call, Reply } from '../callers/call';
import { asAccessDenied, type Caller } from '../callers/caller';
import { keyNotFound, requireKey } from '../domain/tenant';
import { revokeKey } from '../domain/tenant-deciders';
import { Tenants } from '../tenants';

@Injectable()
export class KeyHandlers {
  constructor(private readonly tenants: Tenants) {}

  async CreateKey({ caller, input, origin }: Call<'CreateKey'>): Reply<'CreateKey'> {
    const key = newApiKey(managedTenant(caller, input.tenant));
    const grant = { scopes: [...new Set(input.scopes)], name: input.name };
    return { ...(await registerKey(this.tenants, key, grant, origin)), key };
  }

  async ListKeys({ caller, input }: Call<'ListKeys'>): Reply<'ListKeys'> {
    const tenant = await this.tenants.get(managedTenant(caller, input.tenant), 0);
    return pageOfList([...tenant.keys.values()], input);
  }

  async RevokeKey(call: Call<'RevokeKey'>): Reply<'RevokeKey'> {
    const { caller, input } = call;
    const owner = Slug.safeParse(ownerOf('key', input.key_id)).data;
    if (!owner) throw keyNotFound(input.key_id);
    if (owner !== caller.tenant.id && !caller.operator)
      throw asAccessDenied(keyNotFound(input.key_id));
    const tenant = await this.tenants.change(
      owner,
      (current) => revokeKey(current, input.key_id, caller.operator),
      call.origin,
    );
    return requireKey(tenant, input.key_id);
  }
}

function managedTenant(caller: Caller, named = caller.tenant.id): string {
  if (named === caller.tenant.id || caller.operator) return named;
  throw new RunnelError('forbidden', "Only an operator key can manage another tenant's keys.");
}
