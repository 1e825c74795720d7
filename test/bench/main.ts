import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { CONTENDERS, startProgram, startRunnel } from './contenders';
import { GROWTH } from './growth';
import { race, warmUp } from './race';
import { recall } from './recall';
import { chartOf, tableOf } from './report';
import { worstRequests } from './stalls/worst-requests';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    chart: { type: 'string' },
    only: { type: 'string' },
  },
});
if (positionals[0] === 'recall') {
  if (!positionals[1])
    throw new Error("Name a file in LoCoMo's format: npm run bench -- recall FILE");
  for await (const line of recall(positionals[1])) console.log(`recall: ${line}`);
  process.exit();
}

const only = new RegExp(values.only ?? '.');
const known = [...Object.keys(CONTENDERS), ...Object.keys(GROWTH), 'worst-requests'];
const GROUPS = { race: Object.keys(CONTENDERS), growth: Object.keys(GROWTH) };
const wanted = positionals.length > 0 ? positionals.flatMap((name) => GROUPS[name] ?? name) : known;
const unknown = wanted.find((name) => !known.includes(name));
if (unknown)
  throw new Error(`There is no "${unknown}". Choose from: race, growth, ${known.join(', ')}`);

const provider = await startProgram('provider');
const providerUrl = `${provider.readyLine}/v1`;
try {
  const racers = wanted.filter((name) => name in CONTENDERS);
  if (racers.length > 0) {
    const results = await race(providerUrl, racers, Number(values.rounds), only);
    console.log(`${tableOf(results)}\n`);
    if (values.chart) writeFileSync(values.chart, chartOf(results));
  }
  for (const name of wanted.filter((one) => one in GROWTH)) {
    const { measure, args, config } = GROWTH[name];
    const contender = await startRunnel(providerUrl, args, config);
    try {
      await warmUp(contender);
      for await (const line of measure(contender, () => startRunnel(providerUrl)))
        console.log(`${name}: ${line}`);
    } finally {
      await contender.stop();
    }
  }
  if (wanted.includes('worst-requests')) {
    for await (const line of worstRequests(only)) console.log(`worst-requests: ${line}`);
  }
} finally {
  await provider.stop();
}
process.exit();
