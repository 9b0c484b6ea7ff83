import { delimiter, dirname } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { parseAllDocuments } from 'yaml';
import { freePort } from '../../src/sandbox/ports.js';
import { onCleanup } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';
import { expectTrueAddresses, movePods, newIp } from '../support/pods.js';
import { redisCli } from '../support/redis-cli.js';
import { codeBlocks } from '../support/runbook.js';
import { readerEnvironment } from '../support/terminal.js';

const PASSWORD = 'from-the-secret';

const manifests = codeBlocks('kubernetes.md', 'Kubernetes', 'yaml').flatMap((text) =>
  parseAllDocuments(text).map((document) => document.toJS()),
);

function containerOf(workload: string, container: string) {
  const { spec } = manifests.find(({ kind, metadata }) => `${kind} ${metadata.name}` === workload);
  const { containers, initContainers = [] } = (spec.jobTemplate?.spec ?? spec).template.spec;
  return [...containers, ...initContainers].find(({ name }) => name === container);
}

/** A container's variables in the pod with this IP, and its arguments with them filled in. */
function resolved(container: any, ip: string) {
  const env: Record<string, string> = Object.fromEntries(
    container.env.map(({ name, valueFrom }: any) => [name, valueFrom.secretKeyRef ? PASSWORD : ip]),
  );
  const args = container.args.map((arg: string) =>
    arg.replace(/\$\((\w+)\)/g, (_, name) => env[name]),
  );
  return { env, args: args as string[] };
}

// One cluster lives through them all, in this order.
describe('the Kubernetes manifests, on local servers', function () {
  // After a failure, each later test would wait in vain for the cluster that they share.
  this.bail(true);
  const redis = containerOf('StatefulSet redis', 'redis');
  let pods: TestNode[];
  let cluster: TestCluster;
  let keys: Entries;
  let reader: Record<string, string>;

  /** Stands in for DNS and the images. */
  function start(words: string[], env: Record<string, string>) {
    const [program, ...args] = words.map((word) =>
      word
        .replace(/redis-(\d)\.redis/g, (_, index) => pods[index].host)
        .replace(/\b6379\b/g, `${pods[0].port}`)
        .replace('/tools/rct', 'rct'),
    );
    const child = execa(program, args, {
      env: { ...reader, ...env },
      extendEnv: false,
      input: '',
      all: true,
      reject: false,
    });
    onCleanup(() => (child.kill('SIGKILL'), child));
    return child;
  }

  async function runJob(workload: string) {
    const { env, args } = resolved(containerOf(workload, 'rct'), newIp());
    const { exitCode, all } = await start(['rct', ...args], env);
    expect(exitCode, all).to.equal(0);
    return all;
  }

  const runIn = (pod: TestNode, { exec }: any) =>
    start(exec.command, resolved(redis, pod.host).env);

  before(async () => {
    reader = await readerEnvironment();
    reader.PATH += `${delimiter}${dirname(reader.RCT_SERVER)}`;
    const config = ({ host }: { host: string }) => ({
      ...Object.fromEntries(
        [
          ...resolved(redis, host)
            .args.join(' ')
            .matchAll(/--(\S+) (\S+)/g),
        ].map((match) => match.slice(1)),
      ),
    });
    pods = [];
    for (let index = 0; index < 6; index++) {
      pods.push(
        await startNode({
          host: newIp(),
          port: pods[0]?.port,
          config,
          access: { password: PASSWORD },
        }),
      );
    }
    cluster = new TestCluster(pods.slice(0, 3), pods.slice(3));
  });

  it('create the cluster, and can do so again', async () => {
    await runJob('Job redis-create');
    await cluster.expectHealthy();
    keys = await fill(cluster, 200);
    expect(await runJob('Job redis-create')).to.include('Nothing');
  });

  it('check it', async () => {
    expect(await runJob('CronJob redis-check')).to.include('Healthy');
  });

  it('fail over before a primary stops, and leave a replica as it is', async () => {
    const pod = await cluster.ownerOf(0);
    for (let round = 0; round < 2; round++) {
      await eventually(async () =>
        expect((await runIn(pod, redis.readinessProbe)).exitCode).to.equal(0),
      );
      const { exitCode, all } = await runIn(pod, redis.lifecycle.preStop);
      expect(exitCode, all).to.equal(0);
      expect((await pod.myself()).role).to.equal('replica');
    }
    await expectKeys(cluster, keys);
  });

  it('bring the cluster back after all pods have got new IPs', async () => {
    await movePods(...pods.map((pod): [TestNode, string] => [pod, newIp()]));
    await eventually(() => Promise.all(pods.map((pod) => pod.call('PING'))));
    const rolesNow = await Promise.all(pods.map(async (pod) => (await pod.myself()).role));
    expect(
      (await runIn(pods[rolesNow.indexOf('replica')], redis.readinessProbe)).exitCode,
    ).to.equal(1);
    await runJob('Job redis-fix');
    await expectTrueAddresses(cluster);
    await expectKeys(cluster, keys);
  });

  it('serve an application through the sidecar', async () => {
    const [ip, sidecar] = [newIp(), containerOf('Deployment app', 'rct')];
    const { path, port } = sidecar.startupProbe.httpGet;
    const metricsPort = await freePort(ip);
    const { env, args } = resolved(sidecar, ip);
    const inPod = args.map((arg) =>
      arg.replace('127.0.0.1', ip).replace(`:${port}`, `:${metricsPort}`),
    );
    void start(['rct', ...inPod], env);
    await eventually(async () =>
      expect((await fetch(`http://${ip}:${metricsPort}${path}`)).status).to.equal(200),
    );
    const { stdout } = await redisCli(['-h', ip, '-p', pods[0].port, 'DBSIZE'], {
      env: { REDISCLI_AUTH: PASSWORD },
    });
    expect(stdout).to.equal(`${keys.size}`);
  });
});
