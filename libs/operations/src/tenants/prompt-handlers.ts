import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Commands } from '@runnel/commands';
import { requirePrompt, savePrompt } from '@runnel/domain';
import { TextWork, workOwner } from '@runnel/platform';
import { pageOfList } from '@runnel/read-models';
import type { Call, Reply } from '../runner/call';
import { changeTenant } from './change-tenant';

@Injectable()
export class PromptHandlers {
  constructor(
    private readonly commands: Commands,
    private readonly text: TextWork,
  ) {}

  async PutPrompt(call: Call<'PutPrompt'>): Reply<'PutPrompt'> {
    const { prompt_id, template } = call.input;
    await this.text.requireValidTemplate(workOwner(call.caller.tenant.id), template);
    const version = hash('sha256', template).slice(0, 16);
    const tenant = await changeTenant(this.commands, call, (current) =>
      savePrompt(current, { prompt_id, version, template }),
    );
    return requirePrompt(tenant, prompt_id, version);
  }

  GetPrompt({ caller, input }: Call<'GetPrompt'>): Reply<'GetPrompt'> {
    return Promise.resolve(requirePrompt(caller.tenant, input.prompt_id, input.version));
  }

  ListPrompts({ caller, input }: Call<'ListPrompts'>): Reply<'ListPrompts'> {
    return Promise.resolve(
      pageOfList(
        [...caller.tenant.prompts.values()].flatMap((versions) => versions.slice(-1)),
        input,
      ),
    );
  }
}
