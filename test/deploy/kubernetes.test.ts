import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serveOptions } from '../../src/main/serve-command.js';
import { blocksUnder } from '../support/documented.js';
import { temporaryFolder } from '../support/folder.js';
import { kustomize } from './tools.js';

const MANIFESTS = 'deploy/kubernetes';

test.each(['single', 'pair'])('the manifests of "%s" build, and fit each other, the image and the server', (name) => {
  const { StatefulSet, Service, NetworkPolicy } = kustomize(join(MANIFESTS, name));
  const { template, volumeClaimTemplates = [], serviceName, selector } = StatefulSet.spec;
  const [container] = template.spec.containers;
  for (const labels of [selector.matchLabels, Service.spec.selector, NetworkPolicy.spec.podSelector.matchLabels])
    expect(labels).toEqual(template.metadata.labels);
  expect(serviceName).toBe(Service.metadata.name);

  const image = readFileSync('Dockerfile', 'utf8');
  const portOf = (port: string) => container.ports.find((each) => each.name === port).containerPort;
  expect(image).toContain(`WAYBILL_LISTEN=0.0.0.0:${portOf('grpc')}`);
  for (const { httpGet } of [container.readinessProbe, container.livenessProbe])
    expect(image).toContain(`WAYBILL_HTTP=0.0.0.0:${portOf(httpGet.port)}`);
  const [mount] = container.volumeMounts;
  expect(image).toContain(`WAYBILL_DATA=${mount.mountPath} `);
  const volumes = [...volumeClaimTemplates.map(({ metadata }) => metadata), ...(template.spec.volumes ?? [])];
  expect(volumes.map((volume) => volume.name)).toEqual([mount.name]);

  const defined = {};
  for (const { name, value = 'x' } of container.env) {
    // Kubernetes expands only the variables that come earlier in the list.
    defined[name] = value.replace(/\$\((\w+)\)/g, (whole, other) => defined[other] ?? whole);
    const option = serveOptions().find((each) => name === `WAYBILL_${each.name().toUpperCase().replaceAll('-', '_')}`);
    if (name.startsWith('WAYBILL_')) option!.parseArg?.(defined[name], undefined);
  }
  expect(defined).toMatchObject({ WAYBILL_ADVERTISE: `x.${serviceName}.x.svc:${portOf('grpc')}` });
  expect([StatefulSet.spec.replicas, 'WAYBILL_STORE' in defined, container.readinessProbe.httpGet.path]).toEqual(
    name === 'pair' ? [2, true, '/healthz'] : [1, false, '/readyz'],
  );
});

test("the manual's kustomization names the image, and the example's workers are let in and scaled", () => {
  const folder = temporaryFolder();
  cpSync(MANIFESTS, join(folder, 'kubernetes'), { recursive: true });
  writeFileSync(join(folder, 'kustomization.yaml'), blocksUnder('docs/containers.md', 'Kubernetes', 'yaml')[0]);
  const { StatefulSet, NetworkPolicy } = kustomize(folder);
  expect(StatefulSet.spec.template.spec.containers[0].image).toBe('registry.example.com/waybill:1');

  const { Deployment, ScaledObject } = kustomize(join(MANIFESTS, 'workers'));
  const [{ podSelector }] = NetworkPolicy.spec.ingress[0].from;
  expect(Deployment.spec.template.metadata.labels).toMatchObject(podSelector.matchLabels);
  expect(ScaledObject.spec.scaleTargetRef.name).toBe(Deployment.metadata.name);
});
