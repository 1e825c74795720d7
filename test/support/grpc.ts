import { readFileSync } from 'node:fs';
import { createFileRegistry, fromBinary, fromJson, toBinary, toJson } from '@bufbuild/protobuf';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { Client, credentials, loadPackageDefinition, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

const PROTO = 'libs/contracts/proto/runnel/v1/runnel.proto';

export const { RunnelService } = loadPackageDefinition(
  loadSync(PROTO, { keepCase: true, longs: Number }),
).runnel.v1;

/** A client made from the checked-in .proto, as a user's would be. */
export function grpcClient(address) {
  const client = new RunnelService(address, credentials.createInsecure());
  const metadata = (key, more = {}) => {
    const result = new Metadata();
    for (const [name, value] of Object.entries({
      ...(key && { authorization: `Bearer ${key}` }),
      ...more,
    }))
      result.set(name, value);
    return result;
  };
  return {
    call: (key, name, request = {}, { headers, ...options } = {}) =>
      new Promise((resolve, reject) =>
        client[name](request, metadata(key, headers), options, (error, reply) =>
          error ? reject(error) : resolve(reply),
        ),
      ),
    stream: (key, request) => client.StreamEvents(request, metadata(key)),
    close: () => client.close(),
  };
}

export const codeOf = (error) => error.metadata.get('runnel-code')[0];

/** A google.protobuf.Struct as plain JSON. */
export function fromStruct({ fields = {} }) {
  const plain = (value) => {
    if (value.structValue) return fromStruct(value.structValue);
    if (value.listValue) return (value.listValue.values ?? []).map(plain);
    return 'nullValue' in value ? null : Object.values(value)[0];
  };
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, plain(value)]));
}

const SERVICE = () =>
  createFileRegistry(
    fromBinary(FileDescriptorSetSchema, readFileSync('dist/assets/descriptors.binpb')),
  ).getService('runnel.v1.RunnelService');

/** A client that takes and gives the JSON of HTTP, or sends bytes as they are. A refusal is `{code, detail}`. */
export function jsonGrpcClient(address) {
  const client = new Client(address, credentials.createInsecure(), {
    'grpc.max_receive_message_length': -1,
  });
  const { methods } = SERVICE();
  const methodOf = (name) => methods.find((method) => method.name === name);
  const encode = (name, request) => {
    const { input } = methodOf(name);
    const fields = Object.entries(request).map(([field, value]) =>
      Array.isArray(value) && input.fields.some((one) => one.name === `${field}_list`)
        ? [`${field}_list`, value]
        : [field, value],
    );
    return Buffer.from(toBinary(input, fromJson(input, Object.fromEntries(fields))));
  };
  const send = (key, name, bytes) =>
    new Promise((resolve) => {
      const metadata = new Metadata();
      if (key) metadata.set('authorization', `Bearer ${key}`);
      const asIs = (message) => message;
      client.makeUnaryRequest(
        `/runnel.v1.RunnelService/${name}`,
        asIs,
        asIs,
        bytes,
        metadata,
        (error, reply) =>
          resolve(
            error ? { code: codeOf(error) ?? error.code, detail: error.details } : { bytes: reply },
          ),
      );
    });
  return {
    encode,
    send,
    async call(key, name, request) {
      const { bytes, ...refusal } = await send(key, name, encode(name, request));
      const { output } = methodOf(name);
      return bytes
        ? toJson(output, fromBinary(output, bytes), { useProtoFieldName: true })
        : refusal;
    },
    close: () => client.close(),
  };
}

/** One length-delimited field of a message. */
export function wireField(number, ...content) {
  return Buffer.from(
    new BinaryWriter().tag(number, WireType.LengthDelimited).bytes(Buffer.concat(content)).finish(),
  );
}

export function fieldNumber(rpc, name) {
  return SERVICE()
    .methods.find((method) => method.name === rpc)
    .input.fields.find((field) => field.name === name).number;
}

/** A Struct whose one field is a list of this many nulls. */
export function structOfNulls(count) {
  const items = Buffer.alloc(4 * count, wireField(1, Buffer.from([8, 0])));
  return wireField(1, wireField(1, Buffer.from('a')), wireField(2, wireField(6, items)));
}
