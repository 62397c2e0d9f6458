/** `npm run bench [-- <measure>...]` prints the tables of docs/performance.md. */
import { cpus, totalmem } from 'node:os';
import { MEASURES } from './measures.ts';

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !(name in MEASURES));
if (unknown) {
  console.error(`There is no measure "${unknown}". Use any of ${Object.keys(MEASURES).join(', ')}.`);
  process.exit(2);
}

console.log(
  `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node.js ${process.version}`,
);
for (const [name, measure] of Object.entries(MEASURES)) {
  if (asked.length === 0 || asked.includes(name)) console.log(['', `## ${name}`, '', ...(await measure())].join('\n'));
}
