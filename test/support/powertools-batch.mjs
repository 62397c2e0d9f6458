/** What the first release uses of `@aws-lambda-powertools/batch`, which is no longer a dependency. It passes one group at a time. */
export class SqsFifoPartialProcessorAsync {
  errors = [];
}

/** Handles the records in order. The first that fails is handed back, with all that follow. */
export async function processPartialResponse({ Records }, handle, { errors }) {
  const batchItemFailures = [];
  for (const record of Records) {
    if (errors.length === 0) await handle(record).catch((error) => errors.push(error));
    if (errors.length > 0) batchItemFailures.push({ itemIdentifier: record.messageId });
  }
  return { batchItemFailures };
}
