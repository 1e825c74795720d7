import { natsAccess } from '@runnel/embedded';
import { consumerIssuer, Keyring, newSecret } from '@runnel/platform';
import type { Command } from 'commander';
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
    .requiredOption('--password <password>', "the password of Runnel's own NATS user")
    .action(({ password }: { password: string }) => {
      const issuer = consumerIssuer(Keyring.fromEnvironment(process.env)).getPublicKey();
      print(JSON.stringify(natsAccess(password, issuer), null, 2));
    });
}
