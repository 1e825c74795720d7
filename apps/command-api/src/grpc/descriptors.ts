import { readFileSync } from 'node:fs';
import {
  createFileRegistry,
  fromBinary,
  toBinary,
  type DescMethod,
  type DescService,
} from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { assetPath } from '../assets';

export const GRPC_PACKAGE = 'runnel.v1';
export const GRPC_SERVICE = 'RunnelService';
export const STREAM_RPC = 'StreamEvents';

/** Our .proto and that of the health service, as the build compiled them. */
export class Descriptors {
  private readonly set = fromBinary(
    FileDescriptorSetSchema,
    readFileSync(assetPath('descriptors.binpb')),
  );
  readonly service = createFileRegistry(this.set).getService(
    `${GRPC_PACKAGE}.${GRPC_SERVICE}`,
  ) as DescService;

  method(name: string): DescMethod {
    const method = this.service.methods.find((one) => one.name === name);
    if (!method) throw new Error(`the .proto has no RPC ${name}; run "npm run generate"`);
    return method;
  }

  files(): Buffer[] {
    return this.set.file.map((file) => Buffer.from(toBinary(FileDescriptorProtoSchema, file)));
  }
}
