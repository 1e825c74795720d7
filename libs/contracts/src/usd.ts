/** Trillionths of a dollar: a whole number for any token at any price of six decimals a million. */
export type Money = bigint;

const DECIMALS = 12;
const DOLLAR = 10n ** BigInt(DECIMALS);

export function parseUsd(amount: string | number): Money {
  const text = typeof amount === 'number' ? amount.toFixed(DECIMALS) : amount;
  const [whole = '0', fraction = ''] = text.replace('-', '').split('.');
  const size = BigInt(whole) * DOLLAR + BigInt(fraction.padEnd(DECIMALS, '0'));
  return text.startsWith('-') ? -size : size;
}

export function formatUsd(amount: Money): string {
  const size = amount < 0n ? -amount : amount;
  const fraction = String(size % DOLLAR)
    .padStart(DECIMALS, '0')
    .replace(/0{1,10}$/, '');
  return `${amount < 0n ? '-' : ''}${size / DOLLAR}.${fraction}`;
}
