import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { query } from './postgres';

/** The files under an instance's data folder and its Postgres folder that hold this text, plain or encoded. */
export async function filesHolding(runnel, text) {
  await query(runnel.info.database_url, 'checkpoint');
  const [{ data_directory }] = await query(runnel.info.database_url, 'show data_directory');
  const forms = [
    text,
    Buffer.from(text).toString('hex'),
    Buffer.from(text).toString('base64').slice(0, -4),
  ];
  const files = [runnel.data, data_directory].flatMap((folder) =>
    readdirSync(folder, { recursive: true, withFileTypes: true }).flatMap((entry) =>
      entry.isFile() ? [join(entry.parentPath, entry.name)] : [],
    ),
  );
  return [...new Set(files)].filter((file) => {
    const bytes = readFileSync(file);
    return forms.some((form) => bytes.includes(form));
  });
}
