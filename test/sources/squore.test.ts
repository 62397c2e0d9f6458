import { localRuntime } from '../../cli/local/host.ts';
import { connectSources } from '../../functions/lib/runtime/sources.ts';
import { matchResults } from '../../functions/lib/sources/snapshot/match.ts';
import { resultsOf } from '../../functions/lib/sources/squore/results.ts';
import { shortHash } from '../../functions/lib/util/text.ts';
import { squoreWorld, violation } from '../support/squore.ts';
import { DAY } from '../support/world.ts';
import { sourceContract, stoppable } from './contract.ts';

const violationFor = (name) => violation(`src/${name}.c`, { rule: `R_${name}`, level: 'HIGH' });

sourceContract('Squore', async () => {
  // Squore has no applications, so the scope leaves the other project out by its name.
  const world = await squoreWorld({ scope: { projects: 'web' }, squore: { application: 'shop', alwaysRun: 'SQUORE' } });
  const { site, server } = world.squore;
  site.maxPageSize = 200;
  const { store, stopReading } = stoppable(world.store);
  const named = (name) => site.projects.find((project) => project.name === name);
  return {
    source: connectSources({ ...localRuntime(world.options({ store }), {}), sleep: async () => {} }).all[0],
    scanner: {
      addProject: (_, name) => ({ id: `squore-${site.addProject(name).id}` }),
      deleteProject: (name) => site.deleteProject(named(name)),
      scan(project, names) {
        world.clock.advance(DAY);
        named(project).analyse(names.map(violationFor));
      },
      idOf(name) {
        const { rule, path, within } = violationFor(name);
        const locations = [{ artefact: { path, name: within } }];
        const { byTool } = resultsOf([
          { tool: 'SQUORE', status: 'OPEN', definition: { id: rule, categories: [] }, locations },
        ]);
        const results = [...byTool.get('SQUORE').values()];
        const seed = `squore-${named('web').id} ${shortHash(['SQUORE'], 12)}`;
        return matchResults({ previous: [], gone: [], elsewhere: [], results, isComplete: true, seed }).newIds[0];
      },
      now: () => world.clock.now(),
      personDismisses: (project, name) => named(project).relax(violationFor(name)),
      goDown() {
        stopReading();
        server.faults.push({ match: /./, times: Infinity, answer: { status: 500 } });
      },
    },
  };
});
