import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Tenants, type Call, type Reply } from '@runnel/access';
import { requirePrompt, savePrompt } from '@runnel/access/domain';
import { TextWork, workOwner } from '@runnel/host';
import { pageOfList } from '@runnel/projections';

@Injectable()
export class PromptHandlers {
  constructor(
    private readonly tenants: Tenants,
    private readonly text: TextWork,
  ) {}

  async PutPrompt(call: Call<'PutPrompt'>): Reply<'PutPrompt'> {
    const { prompt_id, template } = call.input;
    await this.text.requireValidTemplate(workOwner(call.caller.tenant.id), template);
    const version = hash('sha256', template).slice(0, 16);
    const tenant = await this.tenants.change(
      call.caller.tenant.id,
      (current) => savePrompt(current, { prompt_id, version, template }),
      call.origin,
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
