import { SECOND_MS } from '../util/time.ts';
import { duration, serviceUrl, wholeNumber } from './values.ts';

/** The keys that the section of every service has. */
export const connection = {
  url: serviceUrl,
  concurrency: wholeNumber(1, 64).default(8),
  timeout: duration.refine((ms) => ms > 0 && ms <= 60 * SECOND_MS, 'must be above 0 and at most 60s').prefault('30s'),
};
