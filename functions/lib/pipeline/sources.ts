/** The one place that knows which sources there are. */
import { learnedAbout } from '../ledger/learned.ts';
import type { Source } from '../model/source.ts';
import { type PolarisSettings, polarisSource } from '../sources/polaris/source.ts';
import type { Runtime } from './runtime.ts';

export function polarisSettings({ policy, secrets, gates, sleep, ledger, now, observe }: Runtime): PolarisSettings {
  const { polaris, scope, timeZone } = policy;
  const learned = learnedAbout(ledger.learned, polaris.url, now);
  return { ...polaris, scope, timeZone, learned, transport: { secrets, gate: gates.polaris, sleep, observe } };
}

/** The source that the policy's projects come from. */
export function connectSource(runtime: Runtime): Source {
  return polarisSource(polarisSettings(runtime));
}
