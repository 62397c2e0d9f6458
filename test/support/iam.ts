const list = (value) => [value ?? []].flat();
const like = (pattern, value) =>
  new RegExp(
    `^${pattern
      .replace(/[.+^${}()|[\]\\]/g, '\\$&')
      .replaceAll('*', '.*')
      .replaceAll('?', '.')}$`,
  ).test(value);

function conditionHolds(condition = {}, leadingKeys = []) {
  return Object.entries(condition).every(([operator, keys]) => {
    const patterns = keys['dynamodb:LeadingKeys'];
    if (operator !== 'ForAllValues:StringLike' || !patterns)
      throw new Error(`The test cannot judge the condition ${operator}.`);
    return leadingKeys.every((key) => patterns.some((pattern) => like(pattern, key)));
  });
}

export function allows(statements, { action, resource, leadingKeys }) {
  if (statements.some(({ Effect }) => Effect !== 'Allow')) throw new Error('The test cannot judge a Deny statement.');
  return statements.some(
    (statement) =>
      list(statement.Action).some((pattern) => like(pattern, action)) &&
      list(statement.Resource).some((pattern) => like(pattern, resource)) &&
      conditionHolds(statement.Condition, leadingKeys),
  );
}

function dynamoNeeds(operation, body) {
  const tableArn = (name) => `arn:aws:dynamodb:us-east-1:000000000000:table/${name}`;
  const keysOf = (request) =>
    request.Keys ?? request.map(({ PutRequest, DeleteRequest }) => PutRequest?.Item ?? DeleteRequest.Key);
  const tables = body.RequestItems
    ? Object.entries(body.RequestItems).map(([name, request]) => [name, keysOf(request).map(({ pk }) => pk.S)])
    : [[body.TableName, [((body.Item ?? body.Key)?.pk ?? body.ExpressionAttributeValues[':pk']).S]]];
  return tables.map(([name, leadingKeys]) => ({
    action: `dynamodb:${operation}`,
    resource: tableArn(name),
    leadingKeys,
  }));
}

/** The permissions that one call of AWS's JSON protocol needs. */
export function needsOf(target, body) {
  const [service, operation] = target.split('.');
  if (service.startsWith('DynamoDB')) return dynamoNeeds(operation, body);
  if (service === 'secretsmanager') return [{ action: `secretsmanager:${operation}`, resource: body.SecretId }];
  if (service !== 'AmazonSQS') return [{ action: target, resource: '*' }];
  // A batch call needs the permission of its single form.
  return [
    {
      action: `sqs:${operation.replace(/Batch$/, '')}`,
      resource: `arn:aws:sqs:us-east-1:000000000000:${body.QueueUrl.split('/').at(-1)}`,
    },
  ];
}
