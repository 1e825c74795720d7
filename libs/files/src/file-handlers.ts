import { Injectable } from '@nestjs/common';
import { tokenRevoked, Users, type Call, type Context, type Reply } from '@runnel/access';
import { isRevoked, userRefusal } from '@runnel/access/domain';
import { RunnelError, type FileView, type JsonObject } from '@runnel/contracts';
import { appendUnguarded, Broker } from '@runnel/event-log';
import { pauseIfLarge } from '@runnel/pacing';
import { Files } from './files';
import { mediaTypeOf } from './media-type';

@Injectable()
export class FileHandlers {
  constructor(
    private readonly files: Files,
    private readonly users: Users,
    private readonly broker: Broker,
  ) {}

  async UploadFile(call: Call<'UploadFile'>): Reply<'UploadFile'> {
    const {
      caller,
      config,
      vouched,
      input: { filename, data, media_type, purpose = 'user_data', user_id: named },
    } = call;
    const tenant = caller.tenant.id;
    const user_id = caller.userId ?? named ?? null;
    if ((named ?? user_id) !== user_id) throw userRefusal('upload a file for another user');
    if (
      caller.userId !== undefined &&
      (await this.files.idsOf(tenant, caller.userId)).length >= config.limits.files_per_user
    )
      throw new RunnelError(
        'limit_exceeded',
        `The user is at limits.files_per_user (${config.limits.files_per_user}). Delete a file.`,
      );
    if (!vouched.upload && !/^[A-Za-z0-9+/]+={0,2}$/.test(data ?? ''))
      throw new RunnelError(
        'invalid_request',
        'Send the file as the part "file" of multipart/form-data, or as base64 in data.',
      );
    const { id, bytes, head } =
      vouched.upload ??
      (await this.files.receive(
        tenant,
        [Buffer.from(data ?? '', 'base64')],
        config.limits.file_bytes,
      ));
    try {
      const created_at = Math.floor(Date.now() / 1000);
      const view: FileView = {
        id,
        object: 'file',
        filename,
        media_type: mediaTypeOf(head, media_type),
        bytes,
        purpose,
        user_id,
        status: 'processed',
        created_at,
      };
      await this.files.keep(tenant, view);
      await this.requireStillSignedIn(call, view);
      await this.log(call, id, { type: 'file.uploaded', data: { bytes } });
      return view;
    } catch (error) {
      await this.files.remove(tenant, id, user_id);
      await this.files.discard(tenant, id);
      throw error;
    }
  }

  GetFile({ caller, input }: Call<'GetFile'>): Reply<'GetFile'> {
    return this.files.get(caller, input.file_id);
  }

  async GetFileContent({ caller, input }: Call<'GetFileContent'>): Reply<'GetFileContent'> {
    const { view, bytes } = await this.files.read(caller, input.file_id);
    await pauseIfLarge(bytes.length);
    return { media_type: view.media_type, filename: view.filename, data: bytes.toString('base64') };
  }

  async DeleteFile(call: Call<'DeleteFile'>): Reply<'DeleteFile'> {
    const { id, user_id } = await this.files.get(call.caller, call.input.file_id);
    await this.remove(call, id, user_id);
    return { id, object: 'file', deleted: true };
  }

  /** Gives how many files the user had. */
  async eraseUsers(call: Context, userId: string): Promise<number> {
    const ids = await this.files.idsOf(call.caller.tenant.id, userId);
    for (const id of ids) await this.remove(call, id, userId);
    return ids.length;
  }

  /** A user can be erased while a long upload is on its way. */
  private async requireStillSignedIn({ caller }: Context, { user_id }: FileView): Promise<void> {
    if (caller.userId === undefined || user_id === null) return;
    const { state } = await this.users.read({ tenant: caller.tenant.id, id: user_id });
    if (isRevoked(caller, state)) throw tokenRevoked(caller.tenant.id, user_id);
  }

  private async remove(call: Context, id: string, userId: string | null): Promise<void> {
    await this.files.remove(call.caller.tenant.id, id, userId);
    await this.log(call, id, { type: 'file.deleted', data: {} });
  }

  private log(
    { caller, origin }: Context,
    id: string,
    event: { type: string; data: JsonObject },
  ): Promise<void> {
    return appendUnguarded(
      this.broker,
      'file',
      { tenant: caller.tenant.id, id },
      { ...event, actor: origin.actor },
    );
  }
}
