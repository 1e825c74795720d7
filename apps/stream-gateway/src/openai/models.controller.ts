import { Controller, Get, Req, Res, UseFilters } from '@nestjs/common';
import { RunnelError } from '@runnel/contracts';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Bridges } from '../bridge';
import { OpenAiErrors } from './openai-errors';
import { modelsOf } from './to-run';

const modelOf = (id: string): object => ({ id, object: 'model', created: 0, owned_by: 'runnel' });

@Controller('v1/models')
@UseFilters(OpenAiErrors)
export class ModelsController {
  constructor(private readonly bridges: Bridges) {}

  @Get()
  async list(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const { config } = await this.bridges.of(request, reply);
    void reply.send({ object: 'list', data: modelsOf(config).map(modelOf) });
  }

  @Get(':id')
  async retrieve(
    @Req() request: FastifyRequest<{ Params: { id: string } }>,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const { config } = await this.bridges.of(request, reply);
    if (!modelsOf(config).includes(request.params.id))
      throw new RunnelError('provider_not_found', 'There is no such model. /v1/models lists them.');
    void reply.send(modelOf(request.params.id));
  }
}
