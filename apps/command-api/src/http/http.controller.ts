import { Controller, Req, RequestMapping, RequestMethod, Res } from '@nestjs/common';
import type { Caller, Vouched } from '@runnel/access';
import {
  httpIncoming,
  isMultipartUpload,
  OperationRunner,
  readMultipart,
  sendBytes,
  type Result,
} from '@runnel/api';
import {
  OPERATION_LIST,
  placeOf,
  RunnelError,
  STARTS_STREAM,
  type Config,
  type JsonObject,
  type Operation,
  type OperationName,
  type OutputOf,
  type RunView,
} from '@runnel/contracts';
import { Files } from '@runnel/files';
import { coerce, fieldOf, parseJsonBody, sendJson, Settings } from '@runnel/host';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { prefersStream, requireSafeResume, StreamedStart } from './streamed-start';

/** Has one route for each operation, added below. */
@Controller()
export class HttpController {
  constructor(
    private readonly runner: OperationRunner,
    private readonly settings: Settings,
    private readonly files: Files,
    private readonly streamed: StreamedStart,
  ) {}

  async handle(
    name: OperationName,
    operation: Operation,
    request: FastifyRequest,
    reply: FastifyReply,
  ): Promise<void> {
    const streams = STARTS_STREAM.includes(name) && prefersStream(request.headers.accept);
    const input = async (): Promise<JsonObject> => {
      const given = await inputOf(operation, request, this.settings.get().limits);
      if (!streams) return given;
      requireSafeResume(request);
      const { wait_ms: _wait, include: _include, ...run } = given;
      return run;
    };
    const { output, existed, traceparent } = await (isMultipartUpload(request)
      ? this.upload(request, reply)
      : this.runner.run(name, httpIncoming(request, reply, input)));
    void reply.header('traceparent', traceparent);
    if (streams && (await this.streamed.serve(request, reply, output as RunView))) return;
    void reply.code(existed ? 200 : (operation.statuses?.[0] ?? 200));
    const file = output as OutputOf<'GetFileContent'>;
    if (operation.isBytes) sendBytes(reply, file, Buffer.from(file.data, 'base64'));
    else if ('csv' in output) sendCsv(reply, output as OutputOf<'ListAudit'>);
    else sendJson(reply, output);
  }

  /** The file is read only once its caller is known, and is taken back if the request is then refused. */
  private async upload(request: FastifyRequest, reply: FastifyReply): Promise<Result> {
    const { file_bytes } = this.settings.get().limits;
    const vouched: Vouched = {};
    let tenant = '';
    const input = ({ tenant: { id } }: Caller): Promise<JsonObject> =>
      readMultipart(request.raw, file_bytes, async (bytes) => {
        tenant = id;
        vouched.upload = await this.files.receive(id, bytes, file_bytes);
      });
    try {
      return await this.runner.run('UploadFile', {
        ...httpIncoming(request, reply, input),
        vouched,
      });
    } catch (error) {
      request.raw.resume();
      if (vouched.upload) await this.files.discard(tenant, vouched.upload.id);
      throw error;
    }
  }
}

for (const [name, operation] of OPERATION_LIST) {
  const { prototype } = HttpController;
  const descriptor = {
    value(this: HttpController, request: FastifyRequest, reply: FastifyReply): Promise<void> {
      return this.handle(name, operation, request, reply);
    },
  };
  Object.defineProperty(prototype, name, descriptor);
  const path = operation.path.replace(/\{(\w+)\}/g, ':$1');
  RequestMapping({ path, method: RequestMethod[operation.method] })(prototype, name, descriptor);
  Req()(prototype, name, 0);
  Res()(prototype, name, 1);
}

async function inputOf(
  operation: Operation,
  request: FastifyRequest,
  limits: Config['limits'],
): Promise<JsonObject> {
  const body = await parseJsonBody(request.body, request.headers['content-type'], limits);
  const params = coerce(operation.input, { ...(request.params as JsonObject) }) as JsonObject;
  const query = Object.entries(request.query as JsonObject).map(
    ([field, value]): [string, unknown] => {
      const schema = fieldOf(operation.input, field);
      if (schema && placeOf(operation, field) !== 'query') {
        throw new RunnelError(
          'invalid_request',
          `${field} belongs in the ${placeOf(operation, field)}, not the query`,
        );
      }
      // `a=1,2&a=3` is one list; and a "+" that was not escaped in a time's offset arrives as a space.
      const text = [value]
        .flat()
        .join(',')
        .replace(/^(\d{4}-[-\dT:]{1,20}:\d\d(?:\.\d+)?) (\d\d:\d\d)$/, '$1+$2');
      return [field, schema ? coerce(schema, text) : text];
    },
  );
  for (const [field, value] of Object.entries(params)) {
    if (field in body && body[field] !== value) {
      throw new RunnelError(
        'invalid_request',
        `${field} in the body differs from the one in the path`,
      );
    }
  }
  const wantsCsv =
    'format' in operation.input.shape && request.headers.accept?.startsWith('text/csv');
  return { ...(wantsCsv && { format: 'csv' }), ...body, ...Object.fromEntries(query), ...params };
}

function sendCsv(reply: FastifyReply, { csv, next_cursor }: OutputOf<'ListAudit'>): void {
  void reply
    .type('text/csv; charset=utf-8')
    .headers(next_cursor ? { 'next-cursor': next_cursor } : {})
    .send(csv);
}
