import { Injectable } from '@nestjs/common';
import { Commands } from '@runnel/commands';
import { RunnelError, Slug } from '@runnel/contracts';
import { keyNotFound, ownerOf, requireKey, revokeKey } from '@runnel/domain';
import { asIntrusion, Authenticator, newApiKey, registerKey, type Caller } from '@runnel/platform';
import { pageOfList } from '@runnel/read-models';
import type { Call, Reply } from '../runner/call';
import { changeTenant } from './change-tenant';

@Injectable()
export class KeyHandlers {
  constructor(
    private readonly commands: Commands,
    private readonly authenticator: Authenticator,
  ) {}

  async CreateKey({ caller, input, origin }: Call<'CreateKey'>): Reply<'CreateKey'> {
    const key = newApiKey(managedTenant(caller, input.tenant));
    const grant = { scopes: [...new Set(input.scopes)], name: input.name };
    return { ...(await registerKey(this.commands, key, grant, origin)), key };
  }

  async ListKeys({ caller, input }: Call<'ListKeys'>): Reply<'ListKeys'> {
    const tenant = await this.authenticator.tenant(managedTenant(caller, input.tenant), 0);
    return pageOfList([...tenant.keys.values()], input);
  }

  async RevokeKey(call: Call<'RevokeKey'>): Reply<'RevokeKey'> {
    const { caller, input } = call;
    const owner = Slug.safeParse(ownerOf('key', input.key_id)).data;
    if (!owner) throw keyNotFound(input.key_id);
    if (owner !== caller.tenant.id && !caller.operator)
      throw asIntrusion(keyNotFound(input.key_id));
    const tenant = await changeTenant(
      this.commands,
      call,
      (t) => revokeKey(t, input.key_id, caller.operator),
      owner,
    );
    return requireKey(tenant, input.key_id);
  }
}

function managedTenant(caller: Caller, named = caller.tenant.id): string {
  if (named === caller.tenant.id || caller.operator) return named;
  throw new RunnelError('forbidden', "Only an operator key can manage another tenant's keys.");
}
