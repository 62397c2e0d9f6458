import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics } from '@aws-lambda-powertools/metrics';
import type { Emit, Event } from '../model/events.ts';
import { METRIC_NAMESPACE, metricsOf } from './metrics.ts';

function levelOf(event: Event): 'info' | 'warn' | 'error' {
  if (event.type === 'deferred') return event.failed ? 'error' : 'warn';
  if (event.type === 'problem' || event.type === 'webhook-failed' || event.type === 'credentials-rejected')
    return 'error';
  return event.type === 'warning' || event.type === 'duplicate' ? 'warn' : 'info';
}

/** One JSON log line for each event, and embedded metrics whose only dimension is the deployment. */
export function cloudWatchTelemetry(deploymentName: string): { emit: Emit; flush: () => void } {
  const logger = new Logger({ serviceName: deploymentName });
  const metrics = new Metrics({ namespace: METRIC_NAMESPACE, serviceName: deploymentName });
  return {
    emit(event) {
      const { type, message = type, ...details } = { message: undefined, ...event };
      logger[levelOf(event)](message, { event: type, ...details });
      for (const [name, count] of metricsOf(event)) metrics.addMetric(name, 'Count', count);
    },
    flush() {
      if (metrics.hasStoredMetrics()) metrics.publishStoredMetrics();
    },
  };
}
