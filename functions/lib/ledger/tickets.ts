import { ticketRecordSchema } from '../model/ticket.ts';
import { renamingCodec } from './renaming.ts';

export const ticketCodec = renamingCodec(ticketRecordSchema, { findingBatches: 'cohorts' });
