import type Anthropic from '@anthropic-ai/sdk';
import type { PartOf, ProviderConfig } from '@runnel/contracts';
import type { Answer } from '../answer';
import { repairHistory, type Turn } from '../history/repair-history';
import type { ModelRequest } from '../provider';
import { withOptions } from '../wire/clients';
import { decodedText, isPdf, unreachable, withSchemaInstruction } from '../wire/request-parts';
import { toolSchema } from '../wire/schemas';
import { formatOf, samplingOf, thinkingOf, toolChoiceOf } from './anthropic-options';

type Body = Anthropic.MessageCreateParamsStreaming;

export function anthropicRequest(
  config: ProviderConfig,
  request: ModelRequest,
  answer: Answer,
): Body {
  const { model, maxOutputTokens, responseSchema } = request;
  // These two are headers at Anthropic, and choose an account, which is not a caller's to do.
  const { user_profile_id: _profile, workspace_id: _workspace, ...options } = request.options ?? {};
  // Every breakpoint follows the caller's own, since a longer life may not come after a shorter one.
  const { cache_control = { type: 'ephemeral' } } = options as {
    cache_control?: Anthropic.CacheControlEphemeral | null;
  };
  const mark = cache_control && { cache_control };
  const format = formatOf(request);
  const messages: { role: Turn['role']; content: Anthropic.ContentBlockParam[] }[] = [];
  let last: Anthropic.ContentBlockParam | undefined;
  for (const { role, content: parts } of repairHistory(config, request, answer)) {
    const content = parts.flatMap((part) => {
      // The next turn will not have this part, so what stands before it is cached by itself.
      if ('isVolatile' in part && last) Object.assign(last, mark);
      const blocks = toBlock(part, answer, !responseSchema);
      last = blocks.findLast(({ type }) => !type.endsWith('thinking')) ?? last;
      return blocks;
    });
    messages.push({ role, content });
  }
  const system = responseSchema && !format ? withSchemaInstruction(request) : request.system;
  const tools = toolsOf(request);
  const thinks = thinkingOf(request, messages, answer);
  const { thinking, effort } = thinks;
  // Tools come first in the prompt, then the system prompt. Sessions that share either then share its cache.
  if (tools.length > 0) Object.assign(tools.at(-1) ?? {}, mark);
  const tool_choice = tools.length > 0 ? toolChoiceOf(request, thinks, answer) : undefined;
  return withOptions<Body>(
    {
      model,
      messages,
      max_tokens: maxOutputTokens,
      stream: true,
      tools: tools.length > 0 ? tools : undefined,
      ...(tool_choice?.type === 'none' && { tool_choice }),
    },
    {
      ...(system && { system: [{ type: 'text', text: system, ...mark }] }),
      ...mark,
      thinking,
      tool_choice,
      ...samplingOf(request, thinks, answer),
      ...((format ?? effort) && { output_config: { format, effort } }),
    },
    options,
  );
}

function toolsOf({ tools = [], webSearch }: ModelRequest): Anthropic.ToolUnion[] {
  const own = tools.map(({ name, description, inputSchema, strict }) => ({
    name,
    description,
    input_schema: { ...toolSchema(inputSchema), type: 'object' as const },
    ...(strict && { strict }),
  }));
  if (!webSearch) return own;
  const { maxUses: max_uses, allowedDomains: allowed_domains } = webSearch;
  return [...own, { type: 'web_search_20250305', name: 'web_search', max_uses, allowed_domains }];
}

/** Citations cannot be had together with an output format. */
function documentOf(
  file: PartOf<'file'>,
  { unsupported }: Answer,
  cites: boolean,
): Anthropic.ContentBlockParam {
  const { url, data = '', filename: title } = file;
  if (url && !isPdf(file)) return { type: 'text', text: unreachable(file, unsupported) };
  const source = url
    ? ({ type: 'url', url } as const)
    : isPdf(file)
      ? ({ type: 'base64', media_type: 'application/pdf', data } as const)
      : ({ type: 'text', media_type: 'text/plain', data: decodedText(file) } as const);
  return { type: 'document', source, title, ...(cites && { citations: { enabled: true } }) };
}

function toBlock(
  part: Turn['content'][number],
  answer: Answer,
  cites: boolean,
): Anthropic.ContentBlockParam[] {
  switch (part.type) {
    case 'text':
      return [{ type: 'text', text: part.text }];
    case 'image': {
      const { url, data = '', media_type = 'image/png' } = part;
      return [
        {
          type: 'image',
          source: url ? { type: 'url', url } : { type: 'base64', media_type, data },
        },
      ];
    }
    case 'file':
      return [documentOf(part, answer, cites)];
    case 'reasoning': {
      const { signature, redacted, block } = part.opaque ?? {};
      if (block) return [{ ...(block as Anthropic.ContentBlockParam) }];
      if (typeof redacted === 'string') return [{ type: 'redacted_thinking', data: redacted }];
      // Thinking that was cut off before its signature cannot be sent back.
      return typeof signature === 'string'
        ? [{ type: 'thinking', thinking: part.text, signature }]
        : [];
    }
    case 'tool_call':
      return [{ type: 'tool_use', id: part.call_id, name: part.name, input: part.input ?? {} }];
    case 'tool_result':
      return [
        {
          type: 'tool_result',
          tool_use_id: part.call_id,
          content: part.text,
          is_error: part.is_error,
        },
      ];
  }
}
