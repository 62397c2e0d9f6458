import { absenceSchema, progressSchema } from '../model/progress.ts';
import { renamingCodec } from './renaming.ts';

const SCAN_NAMES = { series: 'tool', tool: 'assessment', emptyScanIds: 'doubted' };

export const progressCodec = renamingCodec(progressSchema, SCAN_NAMES);
export const absenceCodec = renamingCodec(absenceSchema, SCAN_NAMES);
