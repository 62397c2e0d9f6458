import { connection } from './connection.ts';
import { section, text } from './values.ts';

export const squoreSchema = section({
  ...connection,
  /** Squore has no applications, so all of its projects stand under this name. */
  application: text.default('Squore'),
});
