/** The metrics that both the alarms and the dashboard read. */
import { Duration } from 'aws-cdk-lib';
import { type IMetric, MathExpression, Metric } from 'aws-cdk-lib/aws-cloudwatch';
import type { IHttpApi } from 'aws-cdk-lib/aws-apigatewayv2';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { IQueue } from 'aws-cdk-lib/aws-sqs';
import { METRIC_NAMESPACE, type MetricName } from '../functions/lib/runtime/aws/metrics.ts';
import type { WorkerName } from '../functions/lib/runtime/aws/topology.ts';
import type { QueueName } from '../functions/lib/model/messages.ts';
import { DAY_MS } from '../functions/lib/util/time.ts';

export interface Watched {
  deploymentName: string;
  queues: Record<QueueName, IQueue>;
  deadLetters: Record<QueueName, IQueue>;
  functions: Record<'poll' | WorkerName, IFunction> & { digest?: IFunction; directory?: IFunction };
  api?: IHttpApi;
}

/** One of the functions' own metrics. */
export function count({ deploymentName }: Watched, metricName: MetricName, periodMs: number): Metric {
  return new Metric({
    namespace: METRIC_NAMESPACE,
    metricName,
    dimensionsMap: { service: deploymentName },
    statistic: 'Sum',
    period: Duration.millis(Math.min(periodMs, DAY_MS)),
  });
}

/** The greatest value of one metric over several resources. `term` makes each one's expression from its name. */
export function greatest<T>(
  label: string,
  resources: Record<string, T>,
  metricOf: (resource: T) => IMetric,
  term = (name: string): string => name,
): MathExpression {
  return new MathExpression({
    label,
    expression: `MAX([${Object.keys(resources).map(term).join(', ')}])`,
    usingMetrics: Object.fromEntries(Object.entries(resources).map(([name, resource]) => [name, metricOf(resource)])),
  });
}
