import { CloudFormationClient, DescribeStacksCommand } from '@aws-sdk/client-cloudformation';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { messageOf, SetupError } from '../functions/lib/errors.ts';
import { CLIENT_OPTIONS } from '../functions/lib/lambda/aws-runtime.ts';
import { dynamoStore } from '../functions/lib/ledger/dynamo.ts';
import type { Store } from '../functions/lib/ledger/store.ts';

async function ledgerTableOf(StackName: string): Promise<string> {
  const { Stacks: [stack] = [] } = await new CloudFormationClient(CLIENT_OPTIONS)
    .send(new DescribeStacksCommand({ StackName }))
    .catch((error: unknown) => {
      throw new SetupError(
        `The stack ${StackName} cannot be read (${messageOf(error)}). Check its name, AWS_PROFILE and AWS_REGION.`,
      );
    });
  const table = stack?.Outputs?.find(({ OutputKey }) => OutputKey === 'LedgerTable')?.OutputValue;
  if (!table)
    throw new SetupError(
      `The stack ${StackName} has no output LedgerTable, so it holds no PolarisTriage construct. Check its name.`,
    );
  return table;
}

/** Runs with a deployed stack's ledger, signed in as the AWS SDK's usual settings say. */
export async function withStackLedger<T>(stackName: string, work: (store: Store) => Promise<T>): Promise<T> {
  const table = await ledgerTableOf(stackName);
  const client = new DynamoDBClient(CLIENT_OPTIONS);
  try {
    return await work(dynamoStore(client, table));
  } catch (error) {
    if (!(error instanceof Error) || error.name !== 'AccessDeniedException') throw error;
    throw new SetupError(
      `Access to the ledger ${table} was denied (${error.message}). It needs dynamodb:Query, BatchGetItem and BatchWriteItem.`,
    );
  } finally {
    client.destroy();
  }
}
