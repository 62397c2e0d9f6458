// Lambda's runtime loop, for one bundle in a thread that has the function's environment and nothing else.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parentPort, workerData } from 'node:worker_threads';

const [file, name] = workerData.handler.split('.');
const bundle = await import(pathToFileURL(join(process.env.LAMBDA_TASK_ROOT, `${file}.mjs`)).href);

async function invoke({ event, port }) {
  const deadline = Date.now() + workerData.timeoutSeconds * 1000;
  try {
    port.postMessage({ result: await bundle[name](event, { getRemainingTimeInMillis: () => deadline - Date.now() }) });
  } catch (error) {
    port.postMessage({ error: error.message });
  }
}

parentPort.on('message', (message) => void invoke(message));
