import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { Caller } from '@runnel/access';
import { RunnelError, type JsonObject } from '@runnel/contracts';
import { Settings, Workers, workOwner } from '@runnel/host';
import { weightOf } from '@runnel/json';
import { jsonBuffers, pauseIfLarge } from '@runnel/pacing';
import { Descriptors } from './descriptors';
import type { GrpcTasks } from './grpc-worker';
import { decodeRequest, encodeResponse } from './transcode';
import { countFields } from './wire-shape';

/** Past either of these, protobuf's reader and writer take too long for the main thread. */
const FEW_FIELDS = 5000;
const FEW_BYTES = 128 * 1024;

/** Turns messages into JSON and back: a small one at once, and a large one in a worker. */
@Injectable()
export class GrpcCodec implements OnApplicationShutdown {
  readonly descriptors = new Descriptors();
  private readonly workers = new Workers<GrpcTasks>('grpc-worker');

  constructor(private readonly settings: Settings) {}

  async decode(caller: Caller, rpc: string, bytes: Buffer): Promise<JsonObject> {
    const { input } = this.descriptors.method(rpc);
    const { json_depth, json_values, json_fields, json_escapes } = this.settings.get().limits;
    const bounds = { json_depth, json_values, json_fields, json_escapes };
    if (bytes.length <= FEW_BYTES && countFields(input, bytes, bounds) <= FEW_FIELDS)
      return decodeRequest(input, bytes);
    await pauseIfLarge(bytes.length);
    const result = await this.workers.run(ownerOfWork(caller), 'decode', rpc, bytes, bounds);
    if ('code' in result) throw new RunnelError(result.code, result.message);
    await pauseIfLarge(result.json.length);
    return JSON.parse(result.json) as JsonObject;
  }

  /** Gives a promise only for a large answer, since a token must not wait for one. */
  encode(caller: Caller, rpc: string, output: object): Buffer | Promise<Buffer> {
    const weight = weightOf(output);
    return weight <= FEW_BYTES
      ? encodeResponse(this.descriptors.method(rpc).output, JSON.stringify(output))
      : this.encodeApart(caller, rpc, output);
  }

  onApplicationShutdown(): Promise<void> {
    return this.workers.close();
  }

  private async encodeApart(caller: Caller, rpc: string, output: object): Promise<Buffer> {
    const json = await jsonBuffers(output);
    const bytes = await this.workers.run(ownerOfWork(caller), 'encode', rpc, json);
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }
}

const ownerOfWork = ({ tenant, userId }: Caller): string => workOwner(tenant.id, userId);
