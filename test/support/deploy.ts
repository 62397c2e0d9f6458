import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { MessageChannel, Worker } from 'node:worker_threads';
import { CreateTableCommand } from '@aws-sdk/client-dynamodb';
import { CreateQueueCommand } from '@aws-sdk/client-sqs';
import { onTestFinished } from 'vitest';
import { startDynamo, untilActive } from '../../cli/local/ledger.ts';
import { listen } from '../../cli/local/loopback.ts';
import { pump } from '../../cli/local/pump.ts';
import { createFifoQueue, startSqs } from '../../cli/local/sqs.ts';
import { allows, needsOf } from './iam.ts';

/** Stands in for CloudFormation, IAM, Lambda and Secrets Manager: all that it knows of the stack comes from the template. */
export async function deploy({ template, outdir, ofType }) {
  const [sqs, dynamo] = await Promise.all([startSqs(), startDynamo()]);
  const created = new Map();
  const arnOf = (id) => created.get(id)?.arn ?? `arn:aws:sandbox:::${id}`;

  function resolve(value) {
    if (Array.isArray(value)) return value.map(resolve);
    if (!value || typeof value !== 'object') return value;
    if (value.Ref) return created.get(value.Ref)?.ref ?? arnOf(value.Ref);
    if (value['Fn::GetAtt']) return arnOf(value['Fn::GetAtt'][0]);
    if (value['Fn::Join']) return resolve(value['Fn::Join'][1]).join(value['Fn::Join'][0]);
    return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, resolve(member)]));
  }

  for (const { id, KeySchema, AttributeDefinitions, BillingMode } of ofType('AWS::DynamoDB::Table')) {
    await dynamo.client.send(new CreateTableCommand({ TableName: id, KeySchema, AttributeDefinitions, BillingMode }));
    await untilActive(dynamo.client, id);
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
  const stack = { secrets: new Map(), denied: [], calls: new Set(), logs: [], sqs, dynamo, resolve, statementsOf };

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
    if (target.startsWith('secretsmanager')) {
      const values = stack.secrets.get(JSON.parse(body).SecretId);
      return values
        ? [200, JSON.stringify({ SecretString: JSON.stringify(values) })]
        : [400, '{"__type":"ResourceNotFoundException"}'];
    }
    const headers = Object.fromEntries(
      ['x-amz-target', 'x-amz-date', 'authorization', 'content-type'].map((name) => [name, request.headers[name]]),
    );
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
  for (const { id, Code, Handler, Timeout, Role, Environment } of ofType('AWS::Lambda::Function')) {
    const roleId = Role['Fn::GetAtt'][0];
    const env = {
      ...resolve(Environment.Variables),
      LAMBDA_TASK_ROOT: join(outdir, `asset.${Code.S3Key.replace('.zip', '')}`),
      AWS_REGION: 'us-east-1',
      AWS_ENDPOINT_URL: endpoint,
      AWS_ACCESS_KEY_ID: roleId,
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_EC2_METADATA_DISABLED: 'true',
    };
    const thread = new Worker('./test/support/lambda-thread.mjs', {
      env,
      stdout: true,
      stderr: true,
      workerData: { handler: Handler, timeoutSeconds: Timeout },
    });
    for (const input of [thread.stdout, thread.stderr])
      createInterface({ input }).on('line', (line) => stack.logs.push(line));
    const invoke = async (event) => {
      const { port1, port2 } = new MessageChannel();
      thread.postMessage({ event, port: port2 }, [port2]);
      const [{ result, error }] = await once(port1, 'message');
      port1.close();
      if (error) throw new Error(error);
      return result;
    };
    functions.set(arnOf(id), { thread, invoke, roleId, timeoutSeconds: Timeout });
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

  onTestFinished(async () => {
    await Promise.all([...functions.values()].map(({ thread }) => thread.terminate()));
    gateway.close().closeAllConnections();
    await Promise.all([sqs.close(), dynamo.close()]);
  });

  return Object.assign(stack, {
    functions,
    output: (name) => resolve(template.Outputs[name].Value),
    queueUrl: (name) => [...created].find(([id]) => id.includes(name))[1].ref,
    /** Delivers messages until none is left and `isDone`, and returns the errors of the invocations that failed. */
    async drain(isDone = () => true) {
      const errors = [];
      const deadline = Date.now() + 30_000;
      await pump(sqs.client, mappings, {
        keepWaiting: () => !isDone() && Date.now() < deadline,
        delivering() {},
        crashed: (error) => errors.push(error.message),
      });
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
      return (await functions.get(target).invoke(event)).statusCode;
    },
    async fire(name) {
      const { Target } = ofType('AWS::Scheduler::Schedule').find(({ Description }) => Description.includes(` ${name}`));
      authorize(Target.RoleArn['Fn::GetAtt'][0], { action: 'lambda:InvokeFunction', resource: resolve(Target.Arn) });
      await functions.get(resolve(Target.Arn)).invoke(JSON.parse(Target.Input));
    },
  });
}
