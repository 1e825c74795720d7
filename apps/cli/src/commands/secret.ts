import { writeFileSync } from 'node:fs';
import { consumerIssuer, Keyring, newSecret } from '@runnel/access';
import { natsAccess, NO_STORE_LIMIT } from '@runnel/embedded';
import { Option, type Command } from 'commander';
import { print, type Printing } from '../output';

export function addSecret(program: Command): void {
  const secret = program.command('secret').description('make a value for RUNNEL_SECRET');

  secret
    .command('new', { isDefault: true })
    .description('print 32 random bytes as base64url')
    .option('--json', 'print JSON')
    .action(({ json }: Printing) => {
      print(json ? JSON.stringify({ secret: newSecret() }) : newSecret());
    });

  secret
    .command('nats-config')
    .description('print the accounts that your own nats-server needs for outside consumers')
    .addOption(
      new Option('--password <password>', "the password of Runnel's own NATS user")
        .env('NATS_PASSWORD')
        .makeOptionMandatory(),
    )
    .option('--store-dir <folder>', 'also turn JetStream on there, with every append flushed')
    .option('--out <file>', 'write it to a private file')
    .action(
      ({ password, storeDir, out }: { password: string; storeDir?: string; out?: string }) => {
        const issuer = consumerIssuer(Keyring.fromEnvironment(process.env)).getPublicKey();
        const jetstream = storeDir && {
          store_dir: storeDir,
          sync_interval: 'always',
          max_file_store: NO_STORE_LIMIT,
        };
        const text = JSON.stringify({ ...natsAccess(password, issuer), jetstream }, null, 2);
        if (out) writeFileSync(out, text, { mode: 0o600 });
        else print(text);
      },
    );
}
