import { Injectable } from '@nestjs/common';
import { Commands } from '@runnel/commands';
import { requireAgent, saveAgent } from '@runnel/domain';
import { pageOfList } from '@runnel/read-models';
import type { Call, Reply } from '../runner/call';
import { OptionChecks } from '../runs/option-checks';
import { changeTenant } from './change-tenant';

@Injectable()
export class AgentHandlers {
  constructor(
    private readonly commands: Commands,
    private readonly checks: OptionChecks,
  ) {}

  async PutAgent(call: Call<'PutAgent'>): Reply<'PutAgent'> {
    const { input } = call;
    await this.checks.check(call, input, input.agent_id);
    let version: number | undefined;
    const tenant = await changeTenant(this.commands, call, (current) => {
      const events = saveAgent(current, input);
      // A later save may land before this one is answered.
      version = (current.agents.get(input.agent_id)?.at(-1)?.version ?? 0) + events.length;
      return events;
    });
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
