import { createReadStream, type ReadStream } from 'node:fs';
import { Controller, Get, Header, StreamableFile } from '@nestjs/common';
import { assetPath } from '../assets';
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
  styles(): StreamableFile {
    return new StreamableFile(asset('swagger-ui.css'), { type: 'text/css' });
  }

  @Get('docs/swagger-ui-bundle.js')
  script(): StreamableFile {
    return new StreamableFile(asset('swagger-ui-bundle.js'), {
      type: 'text/javascript; charset=utf-8',
    });
  }
}

function asset(name: string): ReadStream {
  return createReadStream(assetPath(name));
}
