import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { App, CfnOutput, Stack, Validations } from 'aws-cdk-lib';
import { Template } from 'aws-cdk-lib/assertions';
import { AttributeType, Table, TableV2 } from 'aws-cdk-lib/aws-dynamodb';
import { SecurityGroup, Subnet, Vpc } from 'aws-cdk-lib/aws-ec2';
import { Alias, Key } from 'aws-cdk-lib/aws-kms';
import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { Topic, TopicPolicy } from 'aws-cdk-lib/aws-sns';
import { AwsSolutionsChecks } from 'cdk-nag';
import { beforeAll, describe, expect, test } from 'vitest';
import { instanceOutputs, parseStackName } from '../../cli/stack.ts';
import { prepareAlarmTopic } from '../../infra/monitoring.ts';
import { checkLedger, secretIdOf } from '../../infra/existing.ts';
import { PolarisTriage } from '../../infra/index.ts';
import { allows } from '../support/iam.ts';
import { resourcesOf, scratch, sharedStack } from '../support/synthesize.ts';

const ARN = (service, resource) => `arn:aws:${service}:us-east-1:000000000000:${resource}`;

const newStack = (props) => new Stack(new App({ outdir: scratch() }), 'Own', props);
const ENV = { account: '000000000000', region: 'us-east-1' };
const warningsOf = (stack) =>
  stack.node
    .findAll()
    .flatMap(({ node }) => node.metadata.filter(({ type }) => type === 'aws:cdk:warning').map(({ data }) => data));

function resourcesWith(propsOf) {
  const app = new App({ outdir: scratch() });
  const stack = new Stack(app, 'Own');
  new PolarisTriage(stack, 'Triage', propsOf(stack));
  Validations.of(app).addPlugins(new AwsSolutionsChecks(app));
  const { Resources } = Template.fromStack(stack).toJSON();
  return (type) =>
    Object.entries(Resources)
      .filter(([, { Type }]) => Type.startsWith(type))
      .map(([id, { Properties }]) => ({ id, ...Properties }));
}

test('an existing secret, key, topic and VPC are used', () => {
  const ofType = resourcesWith((stack) => ({
    secret: Secret.fromSecretCompleteArn(stack, 'Secret', ARN('secretsmanager', 'secret:all-AbCdEf')),
    encryptionKey: Key.fromKeyArn(stack, 'Key', ARN('kms', 'key/1234abcd-12ab-34cd-56ef-1234567890ab')),
    alarmTopic: Topic.fromTopicArn(stack, 'Topic', ARN('sns', 'on-call')),
    vpc: Vpc.fromVpcAttributes(stack, 'Vpc', { vpcId: 'vpc-0123456789abcdef0', availabilityZones: ['us-east-1a'] }),
    vpcSubnets: { subnets: [Subnet.fromSubnetId(stack, 'Subnet', 'subnet-0123456789abcdef0')] },
    securityGroups: [SecurityGroup.fromSecurityGroupId(stack, 'Group', 'sg-0123456789abcdef0')],
  }));
  expect([...ofType('AWS::SecretsManager'), ...ofType('AWS::SNS')]).toEqual([]);
  expect(new Set(ofType('AWS::CloudWatch::Alarm').flatMap(({ AlarmActions }) => AlarmActions))).toEqual(
    new Set([ARN('sns', 'on-call')]),
  );
  const functions = ofType('AWS::Lambda::Function');
  expect(functions.filter(({ VpcConfig }) => VpcConfig).map(({ Description }) => Description)).toEqual([
    'polaris-triage tickets',
  ]);
  expect(new Set(functions.map(({ Environment }) => Environment.Variables.POLARIS_SECRET_ID))).toEqual(
    new Set([ARN('secretsmanager', 'secret:all-AbCdEf')]),
  );
  const encrypted = [
    ...ofType('AWS::DynamoDB::Table'),
    ...ofType('AWS::SQS::Queue').filter(({ Queues }) => !Queues),
    ...ofType('AWS::IAM::Policy'),
  ];
  expect(
    encrypted.filter((resource) => !JSON.stringify(resource).includes('key/1234abcd')).map(({ id }) => id),
  ).toEqual([]);
});

test('a directory has a function in the VPC, a schedule and a secret, but only once a group is named', () => {
  function partsWith(assignee) {
    const policyFile = join(scratch(), 'policy.yaml');
    const directory = { url: 'ldaps://ldap.example.com', bindDn: 'cn=a', userBase: 'ou=b', groupBase: 'ou=c' };
    const jira = { url: 'https://jira.example.com', assignee };
    writeFileSync(policyFile, JSON.stringify({ imports: true, jira, directory, rules: [] }));
    const ofType = resourcesWith((stack) => ({
      policyFile,
      vpc: Vpc.fromVpcAttributes(stack, 'Vpc', { vpcId: 'vpc-0123456789abcdef0', availabilityZones: ['us-east-1a'] }),
      vpcSubnets: { subnets: [Subnet.fromSubnetId(stack, 'Subnet', 'subnet-0123456789abcdef0')] },
    }));
    const types = ['AWS::Lambda::Function', 'AWS::Scheduler::Schedule', 'AWS::SecretsManager::Secret'];
    return types.flatMap(ofType).filter((part) => /directory/i.test(JSON.stringify(part)));
  }
  expect(partsWith('dana@example.com')).toEqual([]);
  const parts = partsWith({ group: 'leads' });
  expect(parts).toMatchObject([
    { Description: 'polaris-triage directory', VpcConfig: { SubnetIds: ['subnet-0123456789abcdef0'] } },
    { ScheduleExpression: 'rate(15 minutes)' },
    { Description: expect.stringContaining('LDAP_PASSWORD') },
  ]);
  expect(Object.keys(parts[0].Environment.Variables).filter((name) => name.includes('SECRET'))).toEqual([
    'DIRECTORY_SECRET_ID',
  ]);
});

describe('each source', () => {
  const url = 'https://source.example.com';
  function stackFor(sources) {
    const policyFile = join(scratch(), 'policy.yaml');
    writeFileSync(policyFile, JSON.stringify({ ...sources, digest: { slack: 'DIGEST_ALL' }, rules: [] }));
    const stack = newStack();
    const triage = new PolarisTriage(stack, 'Triage', {
      policyFile,
      vpc: Vpc.fromVpcAttributes(stack, 'Vpc', { vpcId: 'vpc-0123456789abcdef0', availabilityZones: ['us-east-1a'] }),
      vpcSubnets: { subnets: [Subnet.fromSubnetId(stack, 'Subnet', 'subnet-0123456789abcdef0')] },
    });
    const template = Template.fromStack(stack).toJSON();
    const ofType = resourcesOf(template);
    const namesOf = (type, holds) =>
      ofType(type)
        .filter(holds)
        .map(({ id }) => /^Triage([A-Z][a-z]+)/.exec(id)[1].toLowerCase())
        .toSorted();
    const mayDo = (...words) =>
      namesOf('AWS::IAM::Policy', ({ PolicyDocument }) =>
        PolicyDocument.Statement.some((one) => words.every((word) => JSON.stringify(one).includes(word))),
      );
    return {
      triage,
      mayDo,
      secrets: namesOf('AWS::SecretsManager::Secret', () => true),
      outputs: template.Outputs,
      inVpc: namesOf('AWS::Lambda::Function', ({ VpcConfig }) => VpcConfig),
    };
  }

  test('has a secret that only its callers read, and Squore is called from the VPC', () => {
    const { mayDo, outputs, inVpc } = stackFor({ polaris: { url }, coverity: { url }, squore: { url } });
    const all = ['digest', 'evaluate', 'poll', 'tickets', 'triage', 'webhook'];
    expect(['Polaris', 'Coverity', 'Squore'].map((name) => mayDo('GetSecretValue', `${name}Secret`))).toEqual([
      all,
      all,
      ['digest', 'evaluate', 'poll', 'webhook'],
    ]);
    expect(inVpc).toEqual(['digest', 'evaluate', 'poll', 'tickets', 'webhook']);
    expect(JSON.stringify(outputs.NextStep)).toMatch(
      /POLARIS_API_TOKEN.*PolarisSecret.*the same for CoveritySecretArn, SquoreSecretArn, JiraSecretArn;/,
    );
  });

  test('has none unless it is used, and the ledger is written where it must be', () => {
    const { triage, mayDo, secrets, outputs, inVpc } = stackFor({ coverity: { url } });
    expect([secrets, inVpc]).toEqual([['coverity', 'digest', 'jira', 'webhooks'], ['tickets']]);
    expect(Object.keys(outputs).join()).not.toMatch(/Polaris|Squore/);
    expect(JSON.stringify([outputs.CoveritySecretArn, outputs.NextStep])).toMatch(/CoveritySecret.*COVERITY_API_TOKEN/);
    expect([mayDo('PutItem', 'snapshots'), mayDo('PutItem', 'keptTriage')]).toEqual([['evaluate'], ['triage']]);
    expect(() => triage.secrets.polaris).toThrow('a policy without "polaris"');
  });

  test('but a stack for imports alone keeps the Polaris secret that it was released with, which nothing reads', () => {
    const { mayDo, secrets, outputs } = stackFor({ imports: true });
    expect([secrets.includes('polaris'), 'PolarisSecretArn' in outputs, mayDo('PolarisSecret')]).toEqual([
      true,
      true,
      [],
    ]);
  });
});

test('two stacks can share an account: nothing has a fixed name but the API, whose name need not be unique', async () => {
  const named = Object.entries((await sharedStack()).template.Resources).filter(([, { Properties = {} }]) =>
    Object.keys(Properties).some((key) => /^(Queue|Table|Role|LogGroup|Alarm|Dashboard|Topic)?Name$/.test(key)),
  );
  expect(named.map(([id]) => id)).toEqual([expect.stringContaining('WebhookApi')]);
});

describe('a stack with a second construct before its first, and outputs of its own', () => {
  let first, second, template, ofType, ofSecond;
  beforeAll(() => {
    const stack = newStack({ env: ENV });
    new CfnOutput(stack, 'AlarmTopicArn', { value: 'theirs' });
    second = new PolarisTriage(stack, 'Second', {
      instanceName: 'Eu',
      webhooks: false,
      dashboard: false,
      pauseSchedules: true,
      memorySize: { evaluate: 2048 },
      secret: Secret.fromSecretNameV2(stack, 'Secret', 'prod/polaris-triage'),
      ledger: Table.fromTableAttributes(stack, 'Table', {
        tableName: 'restored',
        encryptionKey: Key.fromKeyArn(stack, 'Key', ARN('kms', 'key/1234abcd-12ab-34cd-56ef-1234567890ab')),
      }),
    });
    first = new PolarisTriage(stack, 'Triage', { accessLogGroupName: '/aws/vendedlogs/triage' });
    new CfnOutput(stack, 'Later', { key: 'LedgerTable', value: 'theirs' });
    template = Template.fromStack(stack).toJSON();
    ofType = resourcesOf(template);
    ofSecond = (type) => ofType(type).filter(({ id }) => id.startsWith('Second'));
  });

  test("the first keeps its logical ids, its dimension, and every output key that is not the owner's", async () => {
    const alone = (await sharedStack()).template;
    const ids = ({ Resources }) => Object.keys(Resources).filter((id) => id.startsWith('Triage'));
    // The id of a route's permission or an event source has a hash of the stack's name.
    const fixed = (id) => !/Permission|EventSource|WebhookApiPOST/.test(id);
    expect(ids(template).filter(fixed)).toEqual(ids(alone).filter(fixed));
    expect(Object.keys(alone.Outputs).filter((key) => template.Outputs[key].Value === 'theirs')).toEqual([
      'AlarmTopicArn',
      'LedgerTable',
    ]);
    const names = (id) => (id.startsWith('Second') ? 'Own/Eu' : 'Own');
    for (const { id, Environment } of ofType('AWS::Lambda::Function'))
      expect(Environment.Variables.DEPLOYMENT_NAME).toBe(names(id));
    const alarms = ofType('AWS::CloudWatch::Alarm').filter(({ Namespace }) => Namespace === 'PolarisTriage');
    expect(alarms.map(({ Dimensions }) => Dimensions[0].Value)).toEqual(alarms.map(({ id }) => names(id)));
  });

  test('the command picks an instance', () => {
    const all = Object.entries(template.Outputs).map(([key, { Value }]) => [key, Value.Ref ?? Value]);
    const ledgerOf = (given, outputs = all) => instanceOutputs(parseStackName(given), new Map(outputs))('LedgerTable');
    const arn = ARN('cloudformation', 'stack/Own/1234');
    expect(['Own', arn, 'Own/Eu', `${arn}/Eu`].map((given) => ledgerOf(given))).toEqual([
      'TriageLedgerDD8E3C5B',
      'TriageLedgerDD8E3C5B',
      'restored',
      'restored',
    ]);
    expect(() => ledgerOf('Own/Us')).toThrow('has no instance Us. Use --stack Own or --stack Own/Eu.');
    const named = all.filter(([key]) => key.startsWith('Eu'));
    expect(ledgerOf('Own', named)).toBe('restored');
    expect(() => ledgerOf('Own', [...named, ['UsTicketsDeadLettersUrl', 'url']])).toThrow('holds several instances');
    expect(template.Outputs.EuNextStep.Value).toMatch(/--stack Own\/Eu$/);
  });

  test('what is turned off is left out', () => {
    const ids = [...Object.keys(template.Resources), ...Object.keys(template.Outputs)];
    expect(ids.filter((id) => /^(Second|Eu).*(Webhook|Dashboard|NoSuccessfulPoll|Ledger[A-F\d]{8})/.test(id))).toEqual(
      [],
    );
    expect(ofSecond('AWS::Scheduler::Schedule').map(({ State }) => State)).toEqual(['DISABLED', 'DISABLED']);
    for (const read of [() => second.webhookUrls, () => second.functions.webhook, () => second.secrets.webhooks])
      expect(read).toThrow('"webhooks: false"');
    expect([second.api, Object.values(second.functions).length]).toEqual([undefined, 4]);
  });

  test('the parts are exposed, and memory and the access log follow their props', () => {
    expect(
      [first.queues, first.deadLetterQueues, first.alarms, first.functions].map((one) => Object.values(one).length),
    ).toEqual([3, 4, 10, 5]);
    expect(first.webhookUrls.scan).toBe(`${first.api.apiEndpoint}/webhooks/scan`);
    expect(ofSecond('AWS::Lambda::Function').map(({ MemorySize }) => MemorySize)).toEqual([512, 2048, 512, 1024]);
    expect(ofType('AWS::Logs::LogGroup').filter(({ LogGroupName }) => LogGroupName)).toMatchObject([
      { id: 'TriageWebhookAccessLogs09BFDD9E', LogGroupName: '/aws/vendedlogs/triage' },
    ]);
  });

  test("a secret is asked for by name, and each role may read it and use the ledger's key", () => {
    const ids = ofSecond('AWS::Lambda::Function').map(({ Environment }) => Environment.Variables.POLARIS_SECRET_ID);
    const outputs = ['EuPolarisSecretArn', 'EuJiraSecretArn'].map((key) => template.Outputs[key].Value);
    expect(new Set([...ids, ...outputs])).toEqual(new Set(['prod/polaris-triage']));
    const needs = [
      { action: 'secretsmanager:GetSecretValue', resource: ARN('secretsmanager', 'secret:prod/polaris-triage-AbCdEf') },
      { action: 'kms:Decrypt', resource: ARN('kms', 'key/1234abcd-12ab-34cd-56ef-1234567890ab') },
    ];
    const flat = (value) => value['Fn::Join']?.[1].map((part) => (part.Ref ? 'aws' : part)).join('') ?? value;
    const allowed = ofSecond('AWS::IAM::Policy')
      .filter(({ id }) => !id.includes('Schedule'))
      .map(({ PolicyDocument }) => PolicyDocument.Statement.map((one) => ({ ...one, Resource: flat(one.Resource) })))
      .map((statements) => needs.every((need) => allows(statements, need)));
    expect(allowed).toEqual([true, true, true, true]);
  });
});

test('a second construct without a name gets one, with a warning, and names are checked', () => {
  const stack = newStack();
  const [, other] = ['Triage', 'Other-one'].map((id) => new PolarisTriage(stack, id));
  expect(warningsOf(stack)).toEqual([expect.stringContaining('this one is named "Otherone"')]);
  expect(other.api.httpApiName).toBe('OtheroneWebhookApi');
  expect(() => new PolarisTriage(stack, 'A', { instanceName: 'Otherone' })).toThrow('Give one another instanceName');
  expect(() => new PolarisTriage(stack, 'B', { instanceName: 'eu-1' })).toThrow('letters and digits');
});

test('a partial ARN is used only where a name cannot be, with a warning if AWS would misread it', () => {
  const idOf = (stack, arn) => secretIdOf(stack, Secret.fromSecretPartialArn(stack, 'Secret', arn));
  const arn = ARN('secretsmanager', 'secret:prod/polaris-triage');
  const [here, elsewhere, anywhere] = [{ env: ENV }, { env: { ...ENV, region: 'eu-west-1' } }, {}].map(newStack);
  expect([idOf(here, arn), warningsOf(here)]).toEqual(['prod/polaris-triage', []]);
  expect([idOf(elsewhere, arn), warningsOf(elsewhere)]).toEqual([arn, [expect.stringContaining('CompleteArn')]]);
  expect(secretIdOf(anywhere, Secret.fromSecretNameV2(anywhere, 'Secret', 'a-triage'))).toBe('a-triage');
});

test.each([Table, TableV2])('a ledger with other keys, or in another region, is refused (%#)', (Kind) => {
  const stack = newStack({ env: ENV });
  const key = (name, type = AttributeType.STRING) => ({ name, type });
  const check = (id, props) => () => checkLedger(stack, new Kind(stack, id, { partitionKey: key('pk'), ...props }));
  expect(check('Right', { sortKey: key('sk') })).not.toThrow();
  expect(check('None', {})).toThrow('It has pk (HASH, S).');
  expect(check('Number', { sortKey: key('sk', AttributeType.NUMBER) })).toThrow('sk (RANGE, N)');
  const far = Kind.fromTableArn(stack, 'Far', 'arn:aws:dynamodb:eu-west-1:000000000000:table/far');
  expect(() => checkLedger(stack, far)).toThrow('own account and region');
});

describe('a given topic', () => {
  test('lets CloudWatch in where it has a policy or a key, and keeps its default policy otherwise', () => {
    const stack = newStack();
    const topics = {
      Plain: {},
      Ssl: { enforceSSL: true },
      Encrypted: { masterKey: new Key(stack, 'Key') },
      Later: {},
    };
    const [, , , later] = Object.entries(topics).map(([id, props]) =>
      prepareAlarmTopic(stack, new Topic(stack, id, props)),
    );
    new TopicPolicy(stack, 'LaterPolicy', { topics: [later], enforceSSL: true });
    const ofType = resourcesOf(Template.fromStack(stack).toJSON());
    const granted = ({ Statement }) =>
      Statement.filter(({ Principal }) => Principal.Service === 'cloudwatch.amazonaws.com').flatMap(
        ({ Action }) => Action,
      );
    expect(
      ofType('AWS::SNS::TopicPolicy').map(({ id, PolicyDocument }) => [id.slice(0, -8), granted(PolicyDocument)]),
    ).toEqual([
      ['SslPolicy', ['sns:Publish']],
      ['LaterPolicy', ['sns:Publish']],
    ]);
    expect(granted(ofType('AWS::KMS::Key')[0].KeyPolicy)).toEqual(['kms:Decrypt', 'kms:GenerateDataKey*']);
    expect(warningsOf(stack)).toEqual([]);
  });

  test.each([
    ['alarmTopic is imported', (stack) => Topic.fromTopicArn(stack, 'Topic', ARN('sns', 'on-call'))],
    [
      'The key of alarmTopic is imported',
      (stack) => new Topic(stack, 'Topic', { masterKey: Key.fromKeyArn(stack, 'Key', ARN('kms', 'key/1')) }),
    ],
    [
      'with an AWS-managed key',
      (stack) => new Topic(stack, 'Topic', { masterKey: Alias.fromAliasName(stack, 'Key', 'alias/aws/sns') }),
    ],
  ])('gets the warning "%s"', (warning, topicIn) => {
    const stack = newStack();
    prepareAlarmTopic(stack, topicIn(stack));
    expect(warningsOf(stack)).toEqual([expect.stringContaining(warning)]);
  });
});

test("the package's declarations are whole, and a program written against the release type-checks", () => {
  const cwd = scratch();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(resolve('.'), join(cwd, 'node_modules/polaris-triage'));
  writeFileSync(
    join(cwd, 'app.mts'),
    `import { PolarisTriage, type PolarisTriageProps } from 'polaris-triage';
    declare const scope: PolarisTriage, props: PolarisTriageProps;
    const triage: PolarisTriage = new PolarisTriage(scope, 'Triage', props);
    export const texts: string[] = [triage.webhookUrls.scan, triage.functions.webhook.functionArn, triage.secrets.webhooks.secretArn];
    export const wrong: number = triage.alarms.deadLetters.alarmArn;
    new PolarisTriage(scope, 'Other', { webhooks: 'no' });`,
  );
  const flags = ['--strict', '--noEmit', '--skipLibCheck', '--module', 'nodenext', '--pretty', 'false', 'app.mts'];
  const { stdout } = spawnSync(process.execPath, [resolve('node_modules/typescript/bin/tsc'), ...flags], { cwd });
  expect(String(stdout).match(/^\S+?\(\d+/gm)).toEqual(['app.mts(5', 'app.mts(6']);
});
