import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics } from '@aws-lambda-powertools/metrics';
import type { Event } from '../../model/events.ts';
import type { Runtime } from '../runtime.ts';
import { METRIC_NAMESPACE, metricsOf } from './metrics.ts';

/** Powertools' name for the request id. */
const REQUEST_ID = 'function_request_id';

function levelOf(event: Event): 'info' | 'warn' | 'error' {
  if (event.type === 'deferred') return event.failed ? 'error' : 'warn';
  if (event.type === 'problem' || event.type === 'webhook-failed' || event.type === 'credentials-rejected')
    return 'error';
  return event.type === 'warning' || event.type === 'duplicate' ? 'warn' : 'info';
}

/** One JSON log line for each event, and embedded metrics whose only dimension is the deployment. */
export function cloudWatchTelemetry(deploymentName: string): Required<Pick<Runtime, 'begin' | 'emit' | 'flush'>> {
  const logger = new Logger({ serviceName: deploymentName });
  const metrics = new Metrics({ namespace: METRIC_NAMESPACE, serviceName: deploymentName });
  let requestId: string | undefined;
  return {
    begin(id) {
      requestId = id;
    },
    emit(event) {
      const { type, message = type, ...details } = { message: undefined, ...event };
      logger[levelOf(event)](message, { event: type, [REQUEST_ID]: requestId, ...details });
      for (const [name, count] of metricsOf(event)) {
        // Each time, as a full buffer is published by itself and loses its metadata.
        if (requestId) metrics.addMetadata(REQUEST_ID, requestId);
        metrics.addMetric(name, 'Count', count);
      }
    },
    flush() {
      if (metrics.hasStoredMetrics()) metrics.publishStoredMetrics();
    },
  };
}
