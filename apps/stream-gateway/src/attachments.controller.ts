import { Controller, Get, Req, Res } from '@nestjs/common';
import { Authenticator } from '@runnel/access';
import { sendBytes } from '@runnel/api';
import { isAttachment, RunnelError } from '@runnel/contracts';
import { EventLog } from '@runnel/event-log';
import { attachmentPath, Sessions } from '@runnel/sessions';
import { findMessage } from '@runnel/sessions/domain';
import type { FastifyReply, FastifyRequest } from 'fastify';

type OnAttachment = FastifyRequest<{
  Params: { session: string; message: string; part: string };
  Querystring: { token?: unknown };
}>;

/** Serves the signed addresses that a transcript gives its attachments. */
@Controller()
export class AttachmentsController {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly sessions: Sessions,
    private readonly log: EventLog,
  ) {}

  @Get('v1/attachments/:session/:message/:part')
  async get(@Req() { params, query }: OnAttachment, @Res() reply: FastifyReply): Promise<void> {
    const token = typeof query.token === 'string' ? query.token : undefined;
    const caller = await this.authenticator.authenticate(() => undefined, token);
    const ref = {
      tenant: caller.tenant.id,
      id: Buffer.from(params.session, 'base64url').toString(),
    };
    if (caller.runId !== attachmentPath(ref.id, params.message, params.part))
      throw new RunnelError(
        'unauthenticated',
        'The token is not for this attachment. Read the transcript again.',
      );
    const { state } = await this.sessions.read(ref);
    // A page keeps an address after its message has been regenerated.
    const part = findMessage(state, params.message)?.message.content[Number(params.part)];
    if (!part || !isAttachment(part))
      throw new RunnelError('artifact_not_found', 'The attachment is no longer in its transcript.');
    const bytes = part.ref
      ? (await this.log.artifacts.get(ref.tenant, part.ref)).bytes
      : Buffer.from(part.data ?? '', 'base64');
    sendBytes(
      reply.header('cache-control', 'private, max-age=3600'),
      { media_type: 'image/png', ...part },
      bytes,
    );
  }
}
