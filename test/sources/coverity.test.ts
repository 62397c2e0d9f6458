import { localRuntime } from '../../cli/local/host.ts';
import { connectSources } from '../../functions/lib/runtime/sources.ts';
import { issue } from '../../sandbox/coverity/issues.ts';
import { coverityWorld, idOf } from '../support/coverity.ts';
import { DAY } from '../support/world.ts';
import { sourceContract, stoppable } from './contract.ts';

const issueFor = (name) => issue(`src/${name}.java`);

sourceContract('Coverity', async () => {
  const world = await coverityWorld({ scope: { applications: 'shop' } });
  const { clock, coverity } = world;
  const { site, server } = coverity;
  const { store, stopReading } = stoppable(world.store);
  const named = (name) => site.projects.find((project) => project.name === name);
  return {
    source: connectSources({ ...localRuntime(world.options({ store }), {}), sleep: async () => {} }).all[0],
    scanner: {
      addProject: (application, name) => ({ id: `coverity-${site.addProject(application, name).id}` }),
      deleteProject: (name) => site.deleteProject(named(name)),
      scan(project, names) {
        clock.advance(DAY);
        named(project).scan(names.map(issueFor));
      },
      idOf: (name) => idOf(issueFor(name)),
      now: () => clock.now(),
      personDismisses: (project, name) => named(project).triage.set(issueFor(name).key, { DISMISS: 'DISMISSED_OTHER' }),
      goDown() {
        stopReading();
        server.faults.push({ match: /./, times: Infinity, answer: { status: 500 } });
      },
    },
  };
});
