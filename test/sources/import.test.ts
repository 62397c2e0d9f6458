import { localRuntime } from '../../cli/local/host.ts';
import { connectSources, importUpload } from '../../functions/lib/runtime/sources.ts';
import { readSarif } from '../../functions/lib/sources/sarif/read.ts';
import { matchResults } from '../../functions/lib/sources/snapshot/match.ts';
import { importedProjectId } from '../../functions/lib/sources/import/source.ts';
import { importWorld, scanFile } from '../support/imports.ts';
import { sarifResult } from '../support/sarif.ts';
import { DAY } from '../support/world.ts';
import { sourceContract, stoppable } from './contract.ts';

const resultFor = (name, more) =>
  sarifResult({ uri: `src/${name}.js`, snippet: `eval(${name})`, level: 'error', ...more });

sourceContract('An import', async () => {
  const world = await importWorld({ scope: { applications: 'shop' } });
  const { clock, ledger } = world;
  const { store, stopReading } = stoppable(world.store);
  const runtime = localRuntime(world.options({ store }), {});
  const shop = (project) => ({ application: 'shop', project });
  const record = (project, results) => importUpload(runtime, readSarif([scanFile(results)]), shop(project));
  let latest = [];
  let scanMode;
  return {
    source: connectSources(runtime).all[0],
    scanner: {
      async addProject(application, project) {
        const id = importedProjectId({ application, project });
        await ledger.importedProjects.put(id, { application, project, branches: ['main'] });
        return { id };
      },
      deleteProject: (project) => ledger.importedProjects.delete([importedProjectId(shop(project))]),
      async scan(project, names) {
        clock.advance(DAY);
        latest = names;
        await record(
          project,
          names.map((name) => resultFor(name)),
        );
        [
          {
            value: { scanMode },
          },
        ] = await ledger.of(importedProjectId(shop(project))).series.list();
      },
      idOf(name) {
        const { results } = readSarif([scanFile([resultFor(name)])]).scans[0];
        const seed = `${importedProjectId(shop('web'))} ${scanMode}`;
        return matchResults({ previous: [], gone: [], elsewhere: [], results, isComplete: true, seed }).newIds[0];
      },
      now: () => clock.now(),
      personDismisses: (project, dismissed) =>
        record(
          project,
          latest.map((name) => resultFor(name, name === dismissed && { suppressions: [{ kind: 'inSource' }] })),
        ),
      goDown: stopReading,
    },
  };
});
