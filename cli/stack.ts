import { CloudFormationClient, DescribeStacksCommand } from '@aws-sdk/client-cloudformation';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { GetQueueAttributesCommand, SQSClient, StartMessageMoveTaskCommand } from '@aws-sdk/client-sqs';
import { FetchHttpHandler } from '@smithy/fetch-http-handler';
import * as z from 'zod';
import { dynamoStore } from '../functions/lib/ledger/dynamo.ts';
import { type Pass, QUEUE_NAMES, type Queues } from '../functions/lib/model/messages.ts';
import type { Store } from '../functions/lib/model/store.ts';
import { CLIENT_OPTIONS } from '../functions/lib/runtime/aws/runtime.ts';
import { sqsQueues } from '../functions/lib/runtime/aws/sqs.ts';
import { instancesIn, outputKeys, TIMEOUT_SECONDS } from '../functions/lib/runtime/aws/topology.ts';
import { messageOf, SetupError } from '../functions/lib/util/errors.ts';
import { jsonOf, proxySetting } from '../functions/lib/util/http/exchange.ts';
import { capitalize } from '../functions/lib/util/text.ts';

interface StackName {
  stack: string;
  instance?: string;
}

/** Reads `<stack>` or `<stack>/<instance>`. The stack may be given by its ARN, which has two slashes of its own. */
export function parseStackName(given: string): StackName {
  const [, stack = given, instance] = /^(arn:[^/]+\/[^/]+\/[^/]+|(?!arn:)[^/]+)\/(.+)$/.exec(given) ?? [];
  return { stack, instance };
}

/** Without a name: the unnamed instance, or else the only one. */
function pickInstance({ stack, instance }: StackName, instances: string[]): string {
  if (instances.length === 0) return '';
  const picked = instance ?? (instances.length === 1 ? instances[0] : '') ?? '';
  if (instances.includes(picked)) return picked;
  const cause = instance ? `has no instance ${instance}` : 'holds several instances';
  const choices = instances.toSorted().map((name) => `--stack ${stack}${name && `/${name}`}`);
  throw new SetupError(`The stack ${stack} ${cause}. Use ${choices.join(' or ')}.`);
}

/** Looks up the outputs of one instance among those of its stack. */
export function instanceOutputs(name: StackName, outputs: Map<string, string>): (output: string) => string {
  const instance = pickInstance(name, instancesIn([...outputs.keys()]));
  return (output) => {
    const { usual, spare } = outputKeys(instance, output);
    const value = outputs.get(spare) ?? outputs.get(usual);
    if (!value)
      throw new SetupError(
        `The stack ${name.stack} has no output ${usual}, so it holds no PolarisTriage construct. Check its name.`,
      );
    return value;
  };
}

export interface Depth {
  queue: string;
  waiting: number;
  deadLetters: number;
}

/** A deployed stack, reached with the AWS SDK's usual credentials. */
export interface DeployedStack {
  store: Store;
  queues: Queues;
  depths(): Promise<Depth[]>;
  /** Starts SQS's own task that moves dead letters back, and returns the queues that had any. */
  redrive(): Promise<Depth[]>;
  startPass(pass: Pass): Promise<void>;
}

/** The SDK's own handler ignores the proxy, so with a proxy the requests go through `fetch`. */
function clientOptions(requestTimeout = CLIENT_OPTIONS.requestHandler.requestTimeout): {
  requestHandler: FetchHttpHandler | typeof CLIENT_OPTIONS.requestHandler;
} {
  return {
    requestHandler: proxySetting()
      ? new FetchHttpHandler({ requestTimeout })
      : { ...CLIENT_OPTIONS.requestHandler, requestTimeout },
  };
}

async function outputsOf(given: string): Promise<(key: string) => string> {
  const name = parseStackName(given);
  const { Stacks: [stack] = [] } = await new CloudFormationClient(clientOptions())
    .send(new DescribeStacksCommand({ StackName: name.stack }))
    .catch((error: unknown) => {
      throw new SetupError(
        `The stack ${name.stack} cannot be read (${messageOf(error)}). Check its name, AWS_PROFILE and AWS_REGION.`,
      );
    });
  return instanceOutputs(name, new Map(stack?.Outputs?.map((one) => [one.OutputKey ?? '', one.OutputValue ?? ''])));
}

async function connect(name: string): Promise<DeployedStack> {
  const output = await outputsOf(name);
  const sqs = new SQSClient({ ...clientOptions(), useQueueUrlAsEndpoint: false });

  async function inspect(key: string): Promise<{ arn?: string; count: number }> {
    const { Attributes = {} } = await sqs.send(
      new GetQueueAttributesCommand({ QueueUrl: output(key), AttributeNames: ['All'] }),
    );
    return {
      arn: Attributes.QueueArn,
      count: Number(Attributes.ApproximateNumberOfMessages) + Number(Attributes.ApproximateNumberOfMessagesNotVisible),
    };
  }
  const inspectAll = (): Promise<{ depth: Depth; arn?: string }[]> =>
    Promise.all(
      QUEUE_NAMES.map(async (queue) => {
        const [live, dead] = await Promise.all([
          inspect(`${capitalize(queue)}QueueUrl`),
          inspect(`${capitalize(queue)}DeadLettersUrl`),
        ]);
        return { depth: { queue, waiting: live.count, deadLetters: dead.count }, arn: dead.arn };
      }),
    );

  const store = dynamoStore(new DynamoDBClient(clientOptions()), output('LedgerTable'));
  const queueUrls = Object.fromEntries(QUEUE_NAMES.map((queue) => [queue, output(`${capitalize(queue)}QueueUrl`)]));
  return {
    store,
    queues: sqsQueues(sqs, queueUrls),
    async depths() {
      const schedule = { queue: 'schedule', waiting: 0, deadLetters: (await inspect('ScheduleDeadLettersUrl')).count };
      return [...(await inspectAll()).map(({ depth }) => depth), schedule];
    },
    async redrive() {
      const stuck = (await inspectAll()).filter(({ depth }) => depth.deadLetters > 0);
      for (const { arn } of stuck) await sqs.send(new StartMessageMoveTaskCommand({ SourceArn: arn }));
      return stuck.map(({ depth }) => depth);
    },
    async startPass(pass) {
      const { FunctionError, Payload } = await new LambdaClient(clientOptions((TIMEOUT_SECONDS.poll + 10) * 1000)).send(
        new InvokeCommand({ FunctionName: output('PollFunction'), Payload: JSON.stringify({ pass }) }),
      );
      const failure = z.object({ errorMessage: z.string() }).safeParse(jsonOf(Payload?.transformToString() ?? '')).data;
      if (FunctionError) throw new SetupError(`The poll function failed: ${failure?.errorMessage ?? FunctionError}`);
    },
  };
}

export async function withStack<T>(name: string, work: (stack: DeployedStack) => Promise<T>): Promise<T> {
  try {
    return await work(await connect(name));
  } catch (error) {
    if (!(error instanceof Error) || !('$metadata' in error)) throw error;
    throw new SetupError(
      `AWS refused a call for the stack ${name} (${error.name}: ${error.message}). docs/command.md lists the permissions.`,
    );
  }
}
