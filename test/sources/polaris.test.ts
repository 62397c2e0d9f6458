import { localRuntime } from '../../cli/local/host.ts';
import { connectSources } from '../../functions/lib/runtime/sources.ts';
import { sast } from '../../sandbox/polaris/issues.ts';
import { createWorld, DAY } from '../support/world.ts';
import { sourceContract } from './contract.ts';

const findingFor = (name) => sast(`src/${name}.java`);

sourceContract('Polaris', async () => {
  const { tenant, clock, polaris, options } = await createWorld({ scope: { applications: 'shop' } });
  const named = (name) => tenant.projects.find((project) => project.name === name);
  return {
    source: connectSources({ ...localRuntime(options(), {}), sleep: async () => {} }).all[0],
    scanner: {
      addProject: (application, name) => tenant.addProject(application, name),
      deleteProject: (name) => tenant.deleteProject(named(name)),
      scan(project, names) {
        clock.advance(DAY);
        named(project).scan('SAST', names.map(findingFor));
      },
      idOf: (name) => findingFor(name).id,
      now: () => clock.now(),
      personDismisses: (project, name) =>
        named(project).triage.set(findingFor(name).id, { 'dismissal-reason': 'other' }),
      goDown: () => polaris.faults.push({ match: /./, times: Infinity, answer: { status: 500 } }),
    },
  };
});
