import * as z from 'zod';
import { fileEntrySchema } from '../functions/lib/policy/load.ts';
import { policySchema } from '../functions/lib/policy/schema.ts';

/** The policy as JSON Schema, for editors. It describes the plain spelling of each value; the loader takes more. */
export function policyJsonSchema(): object {
  // The loader takes these out before the policy's own schema sees it.
  const { rules, routes } = policySchema.shape;
  const written = z.strictObject({
    ...policySchema.shape,
    rules: z.array(z.union([rules.element, fileEntrySchema])),
    routes: z.array(z.union([routes.unwrap().element, fileEntrySchema])).optional(),
  });
  const schema = z.toJSONSchema(written, {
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
  return { ...schema, patternProperties: { '^x-': {} } };
}
