import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { App, Stack } from 'aws-cdk-lib';
import { Template } from 'aws-cdk-lib/assertions';
import { Subnet, Vpc } from 'aws-cdk-lib/aws-ec2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { listen } from '../../cli/local/loopback.ts';
import { PolarisTriage } from '../../infra/index.ts';
import { createDesktop, start } from '../support/command.ts';
import { startNetwork } from '../support/network.ts';
import { scratch } from '../support/synthesize.ts';
import { many } from '../support/world.ts';

/** The project's own Node.js 24, and the machine's, which may be 20. */
const machineNode = process.env.PATH.split(delimiter)
  .map((folder) => join(folder, 'node'))
  .find((file) => !file.includes('node_modules') && existsSync(file));
const NODES = [process.execPath, ...(machineNode ? [machineNode] : [])];
const AWS = {
  AWS_REGION: 'us-east-1',
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'test',
  AWS_EC2_METADATA_DISABLED: 'true',
};

async function company() {
  const [desktop, network] = [await createDesktop(), await startNetwork()];
  desktop.project.scan('SAST', many(1));
  const [polaris, jira] = [await network.secure(desktop.polaris.url), await network.secure(desktop.jira.url)];
  Object.assign(desktop.settings, { polaris: { url: polaris }, jira: { url: jira } });
  const trusting = { ...desktop.secrets, NODE_EXTRA_CA_CERTS: network.certificate };
  return { desktop, network, trusting, hosts: [polaris, jira].map((url) => new URL(url).host) };
}

async function serving(answer) {
  const server = createServer((request, response) => request.resume().on('end', () => response.end(answer(request))));
  onTestFinished(() => server.close().closeAllConnections());
  return listen(server);
}

describe.each(NODES)('with %s', (node) => {
  test('a run goes through the proxy to both services, and to nothing else', async () => {
    const { desktop, network, trusting, hosts } = await company();
    network.password = 'p@ss';
    const proxy = network.proxyUrl.replace('//', '//user:p%40ss@');
    const env = { ...trusting, HTTPS_PROXY: proxy, HTTP_PROXY: proxy, NODE_USE_ENV_PROXY: '1' };
    expect([(await desktop.command(['run'], env, node)).code, desktop.tickets.length]).toEqual([0, 1]);
    expect(new Set(network.asked)).toEqual(new Set(hosts));
  });

  test('NO_PROXY is obeyed, and the proxy may be given in lower case and without a scheme', async () => {
    const { desktop, network, trusting, hosts } = await company();
    const env = {
      ...trusting,
      https_proxy: network.proxyUrl.replace('http://', ''),
      NO_PROXY: `example.com, ${hosts[1]}`,
    };
    expect([(await desktop.command(['doctor'], env, node)).code, new Set(network.asked)]).toEqual([
      0,
      new Set([hosts[0]]),
    ]);
  });

  test('a private authority and a proxy that refuses are each named, without the password', async () => {
    const { desktop, network, trusting } = await company();
    expect((await desktop.command(['doctor'], desktop.secrets, node)).stdout).toMatch(/^failed.*NODE_EXTRA_CA_CERTS/);
    network.password = 'right';
    const { stdout } = await desktop.command(
      ['doctor'],
      { ...trusting, HTTPS_PROXY: network.proxyUrl.replace('//', '//user:hunter2@') },
      node,
    );
    expect([stdout, stdout.includes('hunter2')]).toEqual([expect.stringMatching(/^failed.*407.*HTTPS_PROXY/), false]);
  });

  test('a proxy address that cannot be used fails only what needs it', async () => {
    const { desktop, trusting } = await company();
    const env = { ...trusting, HTTPS_PROXY: 'http://user:p%ss@127.0.0.1:9' };
    expect((await desktop.command(['validate'], env, node)).code).toBe(0);
    expect((await desktop.command(['doctor'], env, node)).stdout).toMatch(/^failed.*HTTPS_PROXY must be the address/);
  });

  test('--stack reaches AWS through the proxy', async () => {
    const network = await startNetwork();
    const output = '<member><OutputKey>Other</OutputKey><OutputValue>1</OutputValue></member>';
    const described = `<DescribeStacksResponse><DescribeStacksResult><Stacks><member><Outputs>${output}</Outputs></member></Stacks></DescribeStacksResult></DescribeStacksResponse>`;
    const endpoint = await network.secure(await serving(() => described));
    const env = {
      ...AWS,
      AWS_ENDPOINT_URL: endpoint,
      HTTPS_PROXY: network.proxyUrl,
      NODE_EXTRA_CA_CERTS: network.certificate,
    };
    expect((await start(['status', '--stack', 'Other'], { env, node }).ended).stderr).toContain(
      'has no output LedgerTable',
    );
    expect(network.asked).toEqual([new URL(endpoint).host]);
  });
});

describe('the construct', () => {
  function functionsWith(propsOf) {
    const app = new App({ outdir: scratch() });
    const stack = new Stack(app, 'Own');
    new PolarisTriage(stack, 'Triage', propsOf(stack));
    return Object.values(Template.fromStack(stack).findResources('AWS::Lambda::Function')).map(({ Properties }) => ({
      ...Properties,
      root: join(app.outdir, `asset.${Properties.Code.S3Key.replace('.zip', '')}`),
    }));
  }

  test('has a function reach Polaris and AWS through the proxy, and packs certificates but no key', async () => {
    const { desktop, network, hosts } = await company();
    const [policyFile, caCertificatesFile] = ['policy.yaml', 'ca.pem'].map((name) => join(scratch(), name));
    writeFileSync(policyFile, stringify({ ...desktop.source, scope: { projects: 'none' } }));
    writeFileSync(
      caCertificatesFile,
      [network.key, network.certificate].map((file) => readFileSync(file, 'utf8')).join(''),
    );
    const functions = functionsWith((stack) => ({
      policyFile,
      caCertificatesFile,
      proxy: { url: network.proxyUrl, noProxy: ['.internal'] },
      vpc: Vpc.fromVpcAttributes(stack, 'Vpc', { vpcId: 'vpc-0123456789abcdef0', availabilityZones: ['us-east-1a'] }),
      vpcSubnets: { subnets: [Subnet.fromSubnetId(stack, 'Subnet', 'subnet-0123456789abcdef0')] },
    }));
    expect(functions.filter(({ VpcConfig }) => !VpcConfig)).toEqual([]);

    const { root, Environment } = functions.find(({ Description }) => Description.endsWith('poll'));
    const secret = JSON.stringify({ SecretString: JSON.stringify(desktop.secrets) });
    const aws = await network.secure(
      await serving(({ headers }) => (headers['x-amz-target'].startsWith('secrets') ? secret : '{}')),
    );
    const variables = Object.entries(Environment.Variables).map(([name, value]) => [
      name,
      typeof value === 'string' ? value.replace('/var/task', root) : aws,
    ]);
    const env = { ...Object.fromEntries(variables), ...AWS, AWS_ENDPOINT_URL: aws, LAMBDA_TASK_ROOT: root };
    const script = `(await import('./index.mjs')).handler({ pass: 'poll' }, { getRemainingTimeInMillis: () => 240000 }).then(() => process.exit())`;
    await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], { env, cwd: root });
    expect(new Set(network.asked)).toEqual(new Set([hosts[0], new URL(aws).host]));
    expect(readFileSync(env.NODE_EXTRA_CA_CERTS, 'utf8')).not.toContain('PRIVATE');
  });

  test.each([
    [{ proxy: { url: 'http://user:secret@proxy.example.com' } }, 'must not hold a user name or password'],
    [{ proxy: { url: 'proxy.example.com:8080' } }, 'such as http://proxy.example.com:8080'],
    [{ caCertificatesFile: 'package.json' }, 'holds no "BEGIN CERTIFICATE" block'],
  ])('refuses %j', (props, message) => {
    expect(() => functionsWith(() => props)).toThrow(message);
  });
});
