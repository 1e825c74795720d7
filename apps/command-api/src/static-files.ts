import fastifyStatic from '@fastify/static';
import { Injectable } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { FastifyAdapter } from '@nestjs/platform-fastify';
import { assetPath } from './assets';

/** Gives the controllers `reply.sendFile`, for the build's assets. */
@Injectable()
export class StaticFiles {
  constructor({ httpAdapter }: HttpAdapterHost<FastifyAdapter>) {
    void httpAdapter.getInstance().register(fastifyStatic, { root: assetPath(''), serve: false });
  }
}
