/** What the commands use of the evaluate function. */

export { readAndDecide } from './decide.ts';
export { previewEvaluation } from './evaluate.ts';
export { refreshCopies } from './read.ts';
export { planScans } from './scans.ts';
