import {
  ERROR_STATUS,
  EVENT_CATALOGUE,
  MessageDelta,
  OPERATION_LIST,
  RunOptions,
  USER_ACCESS,
} from '@runnel/contracts';
import { settingFields } from '@runnel/host';
import type { z } from 'zod';

const code = (text: string | undefined): string => (text === undefined ? '' : `\`${text}\``);

function table(head: string[], rows: (string | undefined)[][]): string {
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

function page(title: string, ...blocks: string[]): string {
  return `${[`# ${title}`, '<!-- Made by "npm run generate" from the schemas in libs/contracts. -->', ...blocks].join('\n\n')}\n`;
}

function operations(): string {
  const rows = OPERATION_LIST.map(([name, { method, path, scope, summary }]) => [
    code(`${method} ${path}`),
    code(name),
    scope +
      { all: ', user', ordinary: ', ordinary user', none: '' }[USER_ACCESS[name]?.[0] ?? 'none'],
    summary,
  ]);
  const byStatus = Object.entries(
    Object.groupBy(Object.entries(ERROR_STATUS), ([, status]) => status),
  );
  const errors = byStatus.map(([status, codes]) => [
    status,
    codes.map(([name]) => code(name)).join(', '),
  ]);
  return page(
    'Operations',
    '"user" means that a user token may call it too, and "ordinary user" that a strict one may not. [openapi.json](openapi.json) has every field.',
    table(['route', 'RPC', 'scope', 'does'], rows),
    '## Error codes',
    table(['status', 'codes'], errors),
  );
}

function events(): string {
  const all = [
    ...Object.values(EVENT_CATALOGUE),
    { 'message.delta': { data: MessageDelta } },
  ].flatMap((types) => Object.entries<{ data: z.ZodObject }>(types));
  const rows = all.map(([type, { data }]) => [
    code(type),
    data.description,
    Object.keys(data.shape).map(code).join(', '),
  ]);
  return page(
    'Event types',
    '[asyncapi.json](asyncapi.json) has every schema.',
    table(['type', 'means', 'data'], rows),
  );
}

function settings(): string {
  const rows = settingFields().map(({ path, schema }) => {
    const fallback = schema.safeParse(undefined).data;
    return [
      code(path.join('.')),
      code(fallback === undefined ? undefined : JSON.stringify(fallback)),
      schema.description,
    ];
  });
  return page(
    'Settings',
    "A setting's variable is `RUNNEL_` and its key in capitals, with `_` for each dot. Tables such as `providers` stand only in the file.",
    table(['key', 'default', 'means'], rows),
  );
}

function runOptions(): string {
  const rows = Object.entries<z.ZodType>(RunOptions.shape).map(([name, { description }]) => [
    code(name),
    description ?? 'See [providers](../providers.md#options-that-mean-the-same-everywhere).',
  ]);
  return page(
    'Run options',
    "Set these on an agent, in a session's `run_defaults`, or on a run. [openapi.json](openapi.json) has their types.",
    table(['option', 'means'], rows),
  );
}

export function referencePages(): Record<string, string> {
  return {
    'docs/reference/operations.md': operations(),
    'docs/reference/run-options.md': runOptions(),
    'docs/reference/events.md': events(),
    'docs/reference/settings.md': settings(),
  };
}
