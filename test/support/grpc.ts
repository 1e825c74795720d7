import { credentials, loadPackageDefinition, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

export const PROTO = 'libs/contracts/proto/runnel/v1/runnel.proto';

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
