import { Controller, Get, Header, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { asyncApiDocument } from './asyncapi';
import { openApiDocument } from './openapi';

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Runnel API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="/docs/swagger-ui.css">
<div id="api"></div>
<script src="/docs/swagger-ui-bundle.js"></script>
<script>SwaggerUIBundle({ url: '/openapi.json', dom_id: '#api', validatorUrl: null })</script>
</html>`;

/** The API's own description. It holds no tenant's data, so it needs no key. */
@Controller()
export class DocumentsController {
  private openApi: object | undefined;
  private asyncApi: object | undefined;

  @Get('openapi.json')
  openApiJson(): object {
    return (this.openApi ??= openApiDocument());
  }

  @Get('asyncapi.json')
  asyncApiJson(): object {
    return (this.asyncApi ??= asyncApiDocument());
  }

  @Get('docs')
  @Header('content-type', 'text/html; charset=utf-8')
  page(): string {
    return PAGE;
  }

  @Get('docs/swagger-ui.css')
  styles(@Res() reply: FastifyReply): void {
    void reply.sendFile('swagger-ui.css');
  }

  @Get('docs/swagger-ui-bundle.js')
  script(@Res() reply: FastifyReply): void {
    void reply.sendFile('swagger-ui-bundle.js');
  }
}
