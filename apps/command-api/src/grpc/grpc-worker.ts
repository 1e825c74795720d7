import { messageOf } from '@runnel/contracts';
import workerpool from 'workerpool';
import { Descriptors } from './descriptors';
import { decodeRequest, encodeResponse } from './transcode';

const descriptors = new Descriptors();

const TASKS = {
  decode(rpc: string, bytes: Uint8Array): { json: string } | { fault: string } {
    try {
      return { json: JSON.stringify(decodeRequest(descriptors.method(rpc).input, bytes)) };
    } catch (error) {
      return { fault: messageOf(error) };
    }
  },
  encode: (rpc: string, json: string): Uint8Array =>
    encodeResponse(descriptors.method(rpc).output, json),
};
export type GrpcTasks = typeof TASKS;

workerpool.worker(TASKS);
