import { Injectable } from '@nestjs/common';
import { Tenants, type Call, type Reply } from '@runnel/access';
import { requireAgent, saveAgent } from '@runnel/access/domain';
import { pageOfList } from '@runnel/projections';
import { OptionChecks } from './option-checks';

@Injectable()
export class AgentHandlers {
  constructor(
    private readonly tenants: Tenants,
    private readonly checks: OptionChecks,
  ) {}

  async PutAgent(call: Call<'PutAgent'>): Reply<'PutAgent'> {
    const { input } = call;
    await this.checks.check(call, input, input.agent_id);
    let version: number | undefined;
    const tenant = await this.tenants.change(
      call.caller.tenant.id,
      (current) => {
        const events = saveAgent(current, input);
        // A later save may land before this one is answered.
        version = (current.agents.get(input.agent_id)?.at(-1)?.version ?? 0) + events.length;
        return events;
      },
      call.origin,
    );
    return requireAgent(tenant, input.agent_id, version);
  }

  GetAgent({ caller, input }: Call<'GetAgent'>): Reply<'GetAgent'> {
    return Promise.resolve(requireAgent(caller.tenant, input.agent_id, input.version));
  }

  ListAgents({ caller, input }: Call<'ListAgents'>): Reply<'ListAgents'> {
    const latest = [...caller.tenant.agents.values()].flatMap((versions) => versions.slice(-1));
    return Promise.resolve(pageOfList(latest, input));
  }
}
