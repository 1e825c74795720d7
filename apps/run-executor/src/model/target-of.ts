import type { Plan, Router } from '@runnel/routing';
import { hasOwnKey } from '@runnel/sessions/domain';
import type { LeasedRun } from '../leased-run';
import type { Target } from './target';

export async function targetOf(router: Router, leased: LeasedRun, plan: Plan): Promise<Target> {
  const { provider: id, model } = plan;
  const onOwnKey = hasOwnKey(leased.session.runtime, id);
  const config = await router.access(leased, plan);
  const atOwnAddress = config.base_url !== leased.config.providers[id]?.base_url;
  return { id, model, onOwnKey, config, atOwnAddress, languageModel: router.languageModelOf(id) };
}
