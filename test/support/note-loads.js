// Notes each module that a process loads, in the file that LOADS names.
import { appendFileSync } from 'node:fs';
import { registerHooks } from 'node:module';

registerHooks({
  load(url, context, next) {
    appendFileSync(process.env.LOADS, `${url}\n`);
    return next(url, context);
  },
});
