import * as z from 'zod';
import { policySchema } from '../functions/lib/policy/schema.ts';

/** The policy as JSON Schema, for editors. It describes the plain spelling of each value; the loader takes more. */
export function policyJsonSchema(): object {
  return z.toJSONSchema(policySchema, {
    target: 'draft-7',
    io: 'input',
    override({ jsonSchema }) {
      // The schemas of `oneOrMore` and `switchable` say under `orElse` what else they take.
      const { orElse, ...plain } = jsonSchema;
      if (orElse === undefined) return;
      for (const key of Object.keys(jsonSchema)) delete jsonSchema[key];
      const item = typeof plain.items === 'object' && !Array.isArray(plain.items) ? plain.items : {};
      jsonSchema.anyOf = [plain, orElse === 'boolean' ? { type: 'boolean' } : item];
    },
  });
}
