import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { MessageChannel, Worker } from 'node:worker_threads';
import { CreateTableCommand, PutItemCommand, ScanCommand } from '@aws-sdk/client-dynamodb';
import {
  ChangeMessageVisibilityCommand,
  CreateQueueCommand,
  GetQueueAttributesCommand,
  SendMessageCommand,
} from '@aws-sdk/client-sqs';
import { onTestFinished } from 'vitest';
import { startDynamo, untilActive } from '../../cli/local/ledger.ts';
import { listen } from '../../cli/local/loopback.ts';
import { pump } from '../../cli/local/pump.ts';
import { createFifoQueue, startSqs } from '../../cli/local/sqs.ts';
import { POLICY_ASSET } from '../../functions/lib/runtime/aws/topology.ts';
import { createCloudWatch } from './cloudwatch.ts';
import { allows, needsOf } from './iam.ts';
import { scratch } from './synthesize.ts';

export const ENGINE_KEY = 'test';

const MINUTE = 60_000;
const PSEUDO_PARAMETERS = { 'AWS::Partition': 'aws', 'AWS::Region': 'us-east-1', 'AWS::AccountId': '000000000000' };

/**
 * Stands in for CloudFormation, IAM, Lambda, CloudWatch and Secrets Manager: all that it knows of the stack comes from
 * the template.
 *
 * - `policy` is packed in place of the synthesized one, so that tests can share a template.
 * - `tables` exist before the stack does: results of `copyOf`, by name.
 */
export async function deploy({ template, outdir, ofType }, { policy, tables = {} } = {}) {
  const [sqs, dynamo] = await Promise.all([startSqs(ENGINE_KEY), startDynamo(undefined, ENGINE_KEY)]);
  const created = new Map(Object.entries(PSEUDO_PARAMETERS).map(([name, ref]) => [name, { ref }]));
  let clockAheadMs = 0;
  const now = () => Date.now() + clockAheadMs;
  const cloudWatch = createCloudWatch(now);
  /** Messages that a function has hidden, for `advance` to show again. */
  const hidden = new Set();
  const arnOf = (id) => created.get(id)?.arn ?? `arn:aws:sandbox:::${id}`;

  function resolve(value) {
    if (Array.isArray(value)) return value.map(resolve);
    if (!value || typeof value !== 'object') return value;
    if (value.Ref) return created.get(value.Ref)?.ref ?? arnOf(value.Ref);
    if (value['Fn::GetAtt']?.[1] === 'QueueName') return value['Fn::GetAtt'][0];
    if (value['Fn::GetAtt']) return arnOf(value['Fn::GetAtt'][0]);
    if (value['Fn::Join']) return resolve(value['Fn::Join'][1]).join(value['Fn::Join'][0]);
    return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, resolve(member)]));
  }

  const existing = Object.entries(tables).map(([id, table]) => ({ ...table, id }));
  const allTables = [...existing, ...ofType('AWS::DynamoDB::Table')];
  for (const { id, KeySchema, AttributeDefinitions, BillingMode, Items = [] } of allTables) {
    await dynamo.client.send(new CreateTableCommand({ TableName: id, KeySchema, AttributeDefinitions, BillingMode }));
    await untilActive(dynamo.client, id);
    for (const Item of Items) await dynamo.client.send(new PutItemCommand({ TableName: id, Item }));
    created.set(id, { ref: id, arn: `arn:aws:dynamodb:us-east-1:000000000000:table/${id}` });
  }
  const queues = ofType('AWS::SQS::Queue');
  for (const { id } of queues.filter(({ FifoQueue }) => !FifoQueue)) {
    created.set(id, { ref: (await sqs.client.send(new CreateQueueCommand({ QueueName: id }))).QueueUrl });
  }
  const fifoQueues = queues.filter(({ FifoQueue }) => FifoQueue);
  for (const { id, RedrivePolicy, VisibilityTimeout = 30 } of fifoQueues.toSorted(
    (a, b) => Boolean(a.RedrivePolicy) - Boolean(b.RedrivePolicy),
  )) {
    const redrive = RedrivePolicy && { RedrivePolicy: JSON.stringify(resolve(RedrivePolicy)) };
    const { url, arn } = await createFifoQueue(sqs, id, { VisibilityTimeout: String(VisibilityTimeout), ...redrive });
    created.set(id, { ref: url, arn });
  }

  const statementsOf = (roleId) =>
    ofType('AWS::IAM::Policy')
      .filter(({ Roles }) => Roles.some(({ Ref }) => Ref === roleId))
      .flatMap(({ PolicyDocument }) => resolve(PolicyDocument.Statement));
  const stack = {
    secretReads: 0,
    /** By function: lets some of the running invocation's time pass at once. */
    useUpTime: {},
    cloudWatch,
    secrets: new Map(),
    denied: [],
    calls: new Set(),
    logs: [],
    sqs,
    dynamo,
    resolve,
    statementsOf,
  };

  function authorize(roleId, need) {
    stack.calls.add(need.action);
    const allowed = allows(statementsOf(roleId), need);
    if (!allowed) stack.denied.push({ roleId, ...need });
    return allowed;
  }

  async function answer(request) {
    const target = request.headers['x-amz-target'];
    const body = await text(request);
    const [, roleId] = /Credential=(\w+)/.exec(request.headers.authorization);
    if (!needsOf(target, JSON.parse(body)).every((need) => authorize(roleId, need)))
      return [400, '{"__type":"AccessDeniedException"}'];
    if (target.endsWith('.ChangeMessageVisibility')) hidden.add({ ...JSON.parse(body), at: now() });
    if (target.startsWith('secretsmanager')) {
      stack.secretReads++;
      const values = stack.secrets.get(JSON.parse(body).SecretId);
      return values
        ? [200, JSON.stringify({ SecretString: JSON.stringify(values) })]
        : [400, '{"__type":"ResourceNotFoundException"}'];
    }
    const headers = Object.fromEntries(
      ['x-amz-target', 'x-amz-date', 'authorization', 'content-type'].map((name) => [name, request.headers[name]]),
    );
    // The function signed as its role, and the engines know one key.
    headers.authorization = headers.authorization.replace(/Credential=[^/]+/, `Credential=${ENGINE_KEY}`);
    const response = await fetch(target.startsWith('AmazonSQS') ? sqs.endpoint : dynamo.endpoint, {
      method: 'POST',
      headers,
      body,
    });
    return [response.status, await response.text()];
  }
  const gateway = createServer((request, response) => {
    void answer(request).then(([status, body]) =>
      response.writeHead(status, { 'content-type': request.headers['content-type'] }).end(body),
    );
  });
  const endpoint = await listen(gateway);

  const functions = new Map();
  for (const { id, Description, Code, Handler, Timeout, Role, Environment } of ofType('AWS::Lambda::Function')) {
    const roleId = Role['Fn::GetAtt'][0];
    const name = Description.split(' ').at(-1);
    const root = scratch();
    cpSync(join(outdir, `asset.${Code.S3Key.replace('.zip', '')}`), root, { recursive: true });
    if (policy) writeFileSync(join(root, POLICY_ASSET), JSON.stringify(policy));
    const env = {
      ...resolve(Environment.Variables),
      LAMBDA_TASK_ROOT: root,
      AWS_REGION: 'us-east-1',
      AWS_ENDPOINT_URL: endpoint,
      AWS_ACCESS_KEY_ID: roleId,
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_EC2_METADATA_DISABLED: 'true',
    };
    const usedUpMs = new Int32Array(new SharedArrayBuffer(4));
    stack.useUpTime[name] = (ms) => Atomics.add(usedUpMs, 0, ms);
    let thread;
    function coldStart() {
      const workerData = { handler: Handler, timeoutSeconds: Timeout, usedUpMs };
      thread = new Worker('./test/support/lambda-thread.mjs', { env, stdout: true, stderr: true, workerData });
      for (const input of [thread.stdout, thread.stderr])
        createInterface({ input }).on('line', (line) => {
          if (line) stack.logs.push(line);
          if (line.startsWith('{')) cloudWatch.readLine(JSON.parse(line));
        });
    }
    const invoke = async (event) => {
      if (!thread) coldStart();
      const { port1, port2 } = new MessageChannel();
      thread.postMessage({ event, port: port2, clockAheadMs, awsRequestId: randomUUID() }, [port2]);
      const [{ result, error }] = await once(port1, 'message');
      port1.close();
      cloudWatch.put('AWS/Lambda', 'Errors', { FunctionName: arnOf(id) }, error ? 1 : 0);
      if (error) throw new Error(error);
      return result;
    };
    functions.set(arnOf(id), { stop: () => thread?.terminate(), invoke, roleId, timeoutSeconds: Timeout });
  }

  const mappings = ofType('AWS::Lambda::EventSourceMapping').map(
    ({ FunctionName, EventSourceArn, BatchSize, FunctionResponseTypes }) => {
      const { invoke, roleId, timeoutSeconds } = functions.get(resolve(FunctionName));
      for (const action of ['ReceiveMessage', 'DeleteMessage', 'GetQueueAttributes'])
        authorize(roleId, { action: `sqs:${action}`, resource: resolve(EventSourceArn) });
      const handler = async (event) => {
        const result = await invoke(event);
        return FunctionResponseTypes?.includes('ReportBatchItemFailures') ? result : { batchItemFailures: [] };
      };
      return {
        queueUrl: created.get(EventSourceArn['Fn::GetAtt'][0]).ref,
        handler,
        timeoutSeconds,
        batchSize: BatchSize,
        concurrency: 1,
      };
    },
  );

  async function depthOf(id) {
    const { Attributes } = await sqs.client.send(
      new GetQueueAttributesCommand({ QueueUrl: created.get(id).ref, AttributeNames: ['All'] }),
    );
    return Number(Attributes.ApproximateNumberOfMessages);
  }

  /** Lambda's own retries, and then the failure's destination, as the template sets them. */
  async function invokeAsynchronously(arn, event) {
    const { MaximumRetryAttempts = 2, DestinationConfig } =
      ofType('AWS::Lambda::EventInvokeConfig').find(({ FunctionName }) => resolve(FunctionName) === arn) ?? {};
    const { DeadLetterConfig } = ofType('AWS::Lambda::Function').find(({ id }) => arnOf(id) === arn);
    for (let retries = 0; ; retries++) {
      try {
        return await functions.get(arn).invoke(event);
      } catch (error) {
        if (retries < MaximumRetryAttempts) continue;
        for (const queue of [DestinationConfig?.OnFailure?.Destination, DeadLetterConfig?.TargetArn].filter(Boolean)) {
          const QueueUrl = created.get(queue['Fn::GetAtt'][0]).ref;
          await sqs.client.send(new SendMessageCommand({ QueueUrl, MessageBody: JSON.stringify(event) }));
        }
        throw error;
      }
    }
  }

  onTestFinished(async () => {
    await Promise.all([...functions.values()].map(({ stop }) => stop()));
    gateway.close().closeAllConnections();
    await Promise.all([sqs.close(), dynamo.close()]);
  });

  return Object.assign(stack, {
    functions,
    output: (name) => resolve(template.Outputs[name].Value),
    queueUrl: (name) => [...created].find(([id]) => id.includes(name))[1].ref,
    /** A table as it is now, for the `tables` of another deploy. */
    async copyOf(TableName) {
      const { Items, LastEvaluatedKey } = await dynamo.client.send(new ScanCommand({ TableName }));
      if (LastEvaluatedKey) throw new Error(`${TableName} is too large for the test to copy.`);
      return { ...allTables.find(({ id }) => id === TableName), Items };
    },
    /** Lets time pass for the functions, the alarms and hidden messages. An empty queue reports nothing, as when idle. */
    async advance(minutes) {
      for (const { id } of queues) {
        const depth = await depthOf(id);
        if (depth === 0) continue;
        for (let minute = 1; minute <= minutes; minute++)
          cloudWatch.put(
            'AWS/SQS',
            'ApproximateNumberOfMessagesVisible',
            { QueueName: id },
            depth,
            now() + minute * MINUTE,
          );
      }
      clockAheadMs += minutes * MINUTE;
      for (const message of hidden) {
        const { QueueUrl, ReceiptHandle, VisibilityTimeout, at } = message;
        const hiddenUntil = at + VisibilityTimeout * 1000;
        if (hiddenUntil > now()) continue;
        hidden.delete(message);
        // A short wait has ended by itself, and its receipt may be spent.
        if (VisibilityTimeout >= 60)
          await sqs.client.send(new ChangeMessageVisibilityCommand({ QueueUrl, ReceiptHandle, VisibilityTimeout: 0 }));
      }
    },
    /** The names of the template's alarms that are on now. */
    alarmsOn: () =>
      ofType('AWS::CloudWatch::Alarm')
        .filter(({ resource }) => cloudWatch.isOn(resolve(resource.Properties)))
        .map(({ id }) => /^Triage(\w+)Alarm/.exec(id)[1]),
    /** Delivers messages until none is left and `isDone`, and returns the errors of the invocations that failed. */
    async drain(isDone = () => true) {
      const errors = [];
      const deadline = Date.now() + 30_000;
      await pump(sqs.client, mappings, {
        keepWaiting: () => !isDone() && Date.now() < deadline,
        delivering() {},
        crashed: (error) => errors.push(error.message),
      });
      if (!isDone())
        throw new Error(`The queues drained, and this never held: ${isDone.toString()}. Errors: ${errors.join('; ')}`);
      return errors;
    },
    /** Sends a request through the template's HTTP API: its route, its integration and the permission to invoke. */
    async call(event) {
      const route = ofType('AWS::ApiGatewayV2::Route').find(({ RouteKey }) => RouteKey === event.routeKey);
      const integration = ofType('AWS::ApiGatewayV2::Integration').find(
        ({ id }) => resolve(route.Target) === `integrations/${arnOf(id)}`,
      );
      const target = resolve(integration.IntegrationUri);
      const permitted = ofType('AWS::Lambda::Permission').some(
        ({ FunctionName, Principal, SourceArn }) =>
          resolve(FunctionName) === target &&
          Principal === 'apigateway.amazonaws.com' &&
          resolve(SourceArn).endsWith(event.routeKey.split(' ')[1]),
      );
      if (!permitted || integration.PayloadFormatVersion !== '2.0')
        throw new Error(`The API cannot invoke the function for ${event.routeKey}.`);
      const { statusCode } = await functions.get(target).invoke(event);
      cloudWatch.put('AWS/ApiGateway', '5xx', { ApiId: resolve(route.ApiId) }, statusCode >= 500 ? 1 : 0);
      return statusCode;
    },
    /** Runs a schedule once. It rejects if Lambda gives the invocation up. */
    async fire(name) {
      const { Target } = ofType('AWS::Scheduler::Schedule').find(({ Description }) => Description.includes(` ${name}`));
      authorize(Target.RoleArn['Fn::GetAtt'][0], { action: 'lambda:InvokeFunction', resource: resolve(Target.Arn) });
      await invokeAsynchronously(resolve(Target.Arn), JSON.parse(Target.Input));
    },
  });
}
