import { connection } from './connection.ts';
import { section, text, wholeNumber } from './values.ts';

export const coveritySchema = section({
  ...connection,
  /** For the projects that belong to no application. */
  application: text.default('Coverity'),
  /** How many findings of one triage call have their history read, at a request each. 500 is all of them. */
  historyChecks: wholeNumber(1, 500).default(25),
});
