import { readFileSync } from 'node:fs';
import Ajv from 'ajv';

export const fitsSchema = new Ajv({ strict: false, logger: false }).compile(
  JSON.parse(readFileSync('dist/policy.schema.json', 'utf8')),
);
