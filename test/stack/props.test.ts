import { App, Stack, Validations } from 'aws-cdk-lib';
import { Template } from 'aws-cdk-lib/assertions';
import { SecurityGroup, Subnet, Vpc } from 'aws-cdk-lib/aws-ec2';
import { Key } from 'aws-cdk-lib/aws-kms';
import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { AwsSolutionsChecks } from 'cdk-nag';
import { expect, test } from 'vitest';
import { PolarisTriage } from '../../infra/index.ts';
import { scratch } from '../support/synthesize.ts';

const ARN = (service, resource) => `arn:aws:${service}:us-east-1:000000000000:${resource}`;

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

test('two stacks can share an account: nothing has a fixed name but the API, whose name need not be unique', () => {
  const named = resourcesWith(() => ({}))('AWS').filter((resource) =>
    Object.keys(resource).some((key) => /^(Queue|Table|Role|LogGroup|Alarm|Dashboard|Topic)?Name$/.test(key)),
  );
  expect(named.map(({ id }) => id)).toEqual([expect.stringContaining('WebhookApi')]);
});
