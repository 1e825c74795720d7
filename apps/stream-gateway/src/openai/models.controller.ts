import { Controller, Get, Req, Res, UseFilters } from '@nestjs/common';
import { RunnelError } from '@runnel/contracts';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Bridges } from '../bridge/bridges';
import { modelsOf } from './model-names';
import { OpenAiErrors } from './openai-errors';

const modelOf = (id: string): object => ({ id, object: 'model', created: 0, owned_by: 'runnel' });

@Controller('v1/models')
@UseFilters(OpenAiErrors)
export class ModelsController {
  constructor(private readonly bridges: Bridges) {}

  @Get()
  async list(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    void reply.send({ object: 'list', data: modelsOf(bridge).map(modelOf) });
  }

  @Get(':id')
  async retrieve(
    @Req() request: FastifyRequest<{ Params: { id: string } }>,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const bridge = await this.bridges.of('OpenAi', request, reply);
    const configured = Object.values(bridge.config.providers).map(({ model }) => model);
    if (![...modelsOf(bridge), ...configured].includes(request.params.id))
      throw new RunnelError('provider_not_found', 'There is no such model. /v1/models lists them.');
    void reply.send(modelOf(request.params.id));
  }
}
