import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';

import { join } from 'node:path';
import { expect, it } from '@jest/globals';
import { parse, parseAllDocuments, stringify } from 'yaml';
import { SERVICES } from '../support/cluster';
import { describeWith } from '../support/needs';
import { scratchFolder } from '../support/runnel';
import { useSystem } from '../support/system';

const run = (...command) =>
  execFileSync(command[0], command.slice(1), { encoding: 'utf8', stdio: 'pipe' });

describeWith('/usr/bin/kubectl')('the Kubernetes manifests', () => {
  it('are valid, and give each service its own pods and the configuration', async () => {
    const objects = parseAllDocuments(run('kubectl', 'kustomize', 'deploy/kubernetes')).map(
      (document) => document.toJS(),
    );
    const validate = async (object) =>
      new (await import(`kubernetes-models/${object.apiVersion}/${object.kind}`))[object.kind](
        object,
      ).validate();
    for (const object of objects) await validate(object);
    const { Deployment, Service, ConfigMap, StatefulSet } = Object.groupBy(
      objects,
      ({ kind }) => kind,
    );
    await expect(
      validate({ ...StatefulSet[0], spec: { ...StatefulSet[0].spec, replicas: 'three' } }),
    ).rejects.toThrow('replicas');
    for (const service of SERVICES) {
      const named = ({ metadata }) => metadata.name === `runnel-${service}`;
      const { metadata, spec } = Deployment.find(named).spec.template;
      expect([
        metadata.labels.service,
        Service.find(named).spec.selector,
        spec.volumes[0].configMap.name,
      ]).toEqual([
        service,
        metadata.labels,
        ConfigMap.find(({ data }) => data['runnel.yaml']).metadata.name,
      ]);
    }
  });
});

describeWith('/usr/bin/promtool')('the alerts and the dashboard', () => {
  const system = useSystem();

  it('are valid PromQL over just the measures that Runnel serves', async () => {
    const alerts = parse(readFileSync('deploy/monitoring/alerts.yaml', 'utf8')).groups[0].rules;
    const panels = JSON.parse(
      readFileSync('deploy/monitoring/dashboard.json', 'utf8'),
    ).panels.flatMap(({ targets }) => targets);
    const folder = scratchFolder();
    writeFileSync(
      join(folder, 'panels.yaml'),
      stringify({
        groups: [
          { name: 'panels', rules: panels.map(({ expr }, at) => ({ record: `panel${at}`, expr })) },
        ],
      }),
    );
    expect(
      run(
        'promtool',
        'check',
        'rules',
        'deploy/monitoring/alerts.yaml',
        join(folder, 'panels.yaml'),
      ).match(/SUCCESS/g),
    ).toHaveLength(2);
    rmSync(folder, { recursive: true });

    const served = (await (await fetch(`${system.api.url}/metrics`)).text()).match(
      /(?<=^# TYPE )runnel_\w+/gm,
    );
    for (const users of [alerts, panels]) {
      const used = users
        .flatMap(({ expr }) => expr.match(/runnel_\w+/g))
        .map((name) => name.replace(/_bucket$/, ''));
      expect(new Set(used)).toEqual(new Set(served));
    }
  });
});
