import { RunnelError, type Config, type JsonObject, type ProviderConfig } from '@runnel/contracts';
import { PROVIDER_TYPES } from '@runnel/providers';
import { hasModel } from './domain/candidates';
import { vendorOfKey, vendorOfModel } from './domain/vendors';

type Providers = Config['providers'];

/** One thing in a `provider_config` that says whose it is. */
interface Hint {
  field: string;
  /** The configured providers that the hint fits. */
  ids: string[];
  /** The field names a provider outright, so some provider must fit. */
  isName?: boolean;
  vendor?: string;
}

const NAMING_FIELDS = [
  'provider',
  'provider_id',
  'providerId',
  'provider_type',
  'providerType',
  'type',
];

const refusal = (detail: string): RunnelError => new RunnelError('invalid_provider_config', detail);

function vendorOf({ type, model, base_url }: ProviderConfig): string | undefined {
  const { vendor, isCommonProtocol } = PROVIDER_TYPES[type];
  const isVendors =
    !isCommonProtocol || (base_url === undefined && vendor?.keyVariables[0] !== undefined);
  return vendorOfModel(model) ?? (isVendors ? vendor?.name : undefined);
}

function hintsIn(providers: Providers, given: JsonObject): Hint[] {
  const where = (fits: (provider: ProviderConfig, id: string) => boolean): string[] =>
    Object.entries(providers).flatMap(([id, provider]) => (fits(provider, id) ? id : []));
  const ofVendor = (vendor: string | undefined): string[] =>
    where((one) => vendor !== undefined && vendorOf(one) === vendor);
  const hints: Hint[] = NAMING_FIELDS.filter((field) => given[field] != null).map((field) => {
    const byId = where((_provider, id) => id === given[field]);
    return {
      field,
      isName: true,
      ids: byId.length > 0 ? byId : where(({ type }) => type === given[field]),
    };
  });
  const { model, base_url, api_key = given.auth_token } = given;
  if (typeof model === 'string') {
    const exact = where((provider) => hasModel(provider, model));
    const vendor = vendorOfModel(model);
    hints.push({ field: 'model', vendor, ids: [...new Set([...exact, ...ofVendor(vendor)])] });
  }
  if (typeof api_key === 'string')
    hints.push({
      field: 'api_key',
      vendor: vendorOfKey(api_key),
      ids: ofVendor(vendorOfKey(api_key)),
    });
  // A key that comes with an address of its own goes there, whichever vendor it looks like.
  return typeof base_url === 'string'
    ? hints.map((hint) => ({ ...hint, vendor: undefined }))
    : hints;
}

/** Refuses a `provider_config` that names another provider than the one that it is given to. */
export function requireNoOtherProvider(providers: Providers, given: JsonObject, id: string): void {
  const other = hintsIn(providers, given).find(({ isName, ids }) => isName && !ids.includes(id));
  if (other) throw refusal(`provider_config.${other.field} names another provider than "${id}".`);
}

export interface OwnerSearch {
  /** The provider that the session is already pinned to. */
  pinned: string | null;
  /** Where the session would go by itself, likeliest first. */
  likely: string[];
}

/** The provider that a `provider_config` is for, going by all that it says. A key must never go to another. */
export function ownerOfConfig(
  providers: Providers,
  given: JsonObject,
  { pinned, likely }: OwnerSearch,
): string {
  const hints = hintsIn(providers, given);
  const all = Object.keys(providers);
  let ids = pinned === null ? all : [pinned];
  for (const hint of hints.filter(({ isName, ids: fitting }) => isName ?? fitting.length > 0)) {
    ids = ids.filter((id) => hint.ids.includes(id));
    if (ids.length > 0) continue;
    if (hint.ids.length === 0)
      throw refusal(
        `provider_config.${hint.field} names no configured provider; use one of: ${all.join(', ')}`,
      );
    throw refusal(
      `provider_config.${hint.field} is for another provider than ${pinned === null ? 'its other fields' : `the runtime's, "${pinned}"`}. Set provider too.`,
    );
  }
  const addresses = new Set(ids.map((id) => providers[id]?.base_url));
  if (addresses.size > 1 && hints.some(({ isName }) => isName))
    throw refusal(
      `provider_config fits more than one provider. Set provider to one of: ${ids.join(', ')}`,
    );

  const id = likely.find((one) => ids.includes(one)) ?? ids[0] ?? '';
  const vendor = providers[id] && vendorOf(providers[id]);
  const foreign = hints.find(
    (hint) =>
      hint.vendor !== undefined &&
      vendor !== undefined &&
      hint.vendor !== vendor &&
      !hint.ids.includes(id),
  );
  if (foreign && pinned === null)
    throw refusal(
      `provider_config.${foreign.field} looks like ${foreign.vendor}'s, and "${id}" is ${vendor}'s. If it is meant for that provider, set provider too.`,
    );
  return id;
}
