/**
 * Settings for a property test. The seed is fixed, so that a commit passes or fails the same way on every machine.
 * `PROPERTY_SEED` explores other inputs, and `PROPERTY_SCALE` multiplies their number.
 */
export const runs = (count) => ({
  seed: Number(process.env.PROPERTY_SEED ?? 1),
  numRuns: count * Number(process.env.PROPERTY_SCALE ?? 1),
});
