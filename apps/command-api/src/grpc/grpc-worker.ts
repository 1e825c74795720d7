import { RunnelError, type ErrorCode } from '@runnel/contracts';
import { JsonMeter, type JsonBounds } from '@runnel/json';
import workerpool from 'workerpool';
import { Descriptors } from './descriptors';
import { decodeRequest, encodeResponse } from './transcode';
import { countFields } from './wire-shape';

const descriptors = new Descriptors();

const TASKS = {
  decode(
    rpc: string,
    bytes: Uint8Array,
    bounds: JsonBounds,
  ): { json: string } | { code: ErrorCode; message: string } {
    try {
      const { input } = descriptors.method(rpc);
      countFields(input, bytes, bounds);
      const json = JSON.stringify(decodeRequest(input, bytes));
      new JsonMeter(bounds).read(json);
      return { json };
    } catch (error) {
      // An error loses its class on the way to the main thread.
      if (error instanceof RunnelError) return { code: error.code, message: error.message };
      throw error;
    }
  },
  encode: (rpc: string, json: Uint8Array[]): Uint8Array =>
    encodeResponse(descriptors.method(rpc).output, Buffer.concat(json).toString()),
};
export type GrpcTasks = typeof TASKS;

workerpool.worker(TASKS);
