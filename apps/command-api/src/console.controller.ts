import { Controller, Get, HttpCode, Param, Post, Redirect, Req, Res } from '@nestjs/common';
import { redeemTicket, Refusals, Tokens } from '@runnel/access';
import { EventLog } from '@runnel/event-log';
import { parseJsonBody, Settings, validate } from '@runnel/host';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { assetPath } from './assets';

const SignIn = z.strictObject({ ticket: z.string().max(4096) });

/** Serves the console's files, which hold no tenant's data, and signs its users in. */
@Controller()
export class ConsoleController {
  constructor(
    private readonly settings: Settings,
    private readonly tokens: Tokens,
    private readonly log: EventLog,
    private readonly refusals: Refusals,
  ) {}

  @Get(['', 'console'])
  @Redirect('/console/')
  enter(): undefined {
    return undefined;
  }

  @Post('console/sign-in')
  @HttpCode(200)
  async signIn(@Req() { body, headers }: FastifyRequest): Promise<object> {
    const { limits, jaeger_url } = this.settings.get();
    const { ticket } = validate(SignIn, await parseJsonBody(body, headers['content-type'], limits));
    try {
      return { ...(await redeemTicket(ticket, this.tokens, this.log.claims)), jaeger_url };
    } catch (error) {
      await this.refusals.record('SignIn', error, undefined);
      throw error;
    }
  }

  @Get('console/assets/:name')
  asset(@Param('name') name: string, @Res() reply: FastifyReply): void {
    // A file's name holds a digest of its content.
    void reply.sendFile(name, assetPath('console/assets'), { maxAge: '365d', immutable: true });
  }

  /** A model writes part of this page, so nothing but our own files may load or run in it. */
  @Get('console/*')
  page(@Res() reply: FastifyReply): void {
    const gateway = URL.parse(this.settings.get().gateway_url ?? '')?.origin ?? '';
    const policy = `default-src 'self'; connect-src 'self' ${gateway}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`;
    void reply
      .headers({
        'content-security-policy': policy,
        'referrer-policy': 'no-referrer',
        'cache-control': 'no-cache',
      })
      .sendFile('console/index.html', { cacheControl: false });
  }
}
