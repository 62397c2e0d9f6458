/** What keeps a construct's names apart from those of others in its stack. */
import { Annotations, CfnOutput, Lazy, Stack } from 'aws-cdk-lib';
import type { Construct } from 'constructs';
import { outputKeys } from '../functions/lib/runtime/aws/topology.ts';

const namesInUse = new WeakMap<Stack, Set<string>>();
const ourOutputs = new WeakSet<CfnOutput>();

function nameFromPath(scope: Construct): string {
  const path = scope.node.path.slice(Stack.of(scope).node.path.length);
  const name = path.replace(/[^A-Za-z0-9]/g, '').slice(-64);
  Annotations.of(scope).addWarningV2(
    'polaris-triage:instanceName',
    `An earlier PolarisTriage in this stack has the plain output keys and metrics, so this one is named "${name}". Set instanceName on the one that is new, so that their order does not matter.`,
  );
  return name;
}

/** `name` is empty for the stack's unnamed instance. `deploymentName` is the metrics' dimension, and what `--stack` takes. */
export function claimInstance(scope: Construct, given: string | undefined): { name: string; deploymentName: string } {
  if (given !== undefined && !/^[A-Za-z0-9]{1,64}$/.test(given))
    throw new Error(`instanceName must be 1 to 64 letters and digits, as it goes into output keys, not "${given}".`);
  const stack = Stack.of(scope);
  const taken = namesInUse.get(stack) ?? new Set();
  const name = given ?? (taken.has('') ? nameFromPath(scope) : '');
  if (taken.has(name))
    throw new Error(`Two PolarisTriage constructs in one stack are named "${name}". Give one another instanceName.`);
  namesInUse.set(stack, taken.add(name));
  return { name, deploymentName: name ? `${stack.stackName}/${name}` : stack.stackName };
}

function hasOtherOutput(stack: Stack, key: string): boolean {
  return stack.node.findAll().some(
    (node) =>
      node instanceof CfnOutput &&
      node.stack === stack &&
      !ourOutputs.has(node) &&
      // CfnOutput has no getter for its `key`.
      stack.resolve(Reflect.get(node, '_key') ?? node.logicalId) === key,
  );
}

/** Each key is chosen during synthesis, when the stack's other outputs are all known. */
export function addOutputs(scope: Construct, instanceName: string, values: Record<string, string>): void {
  for (const [output, value] of Object.entries(values)) {
    const { usual, spare } = outputKeys(instanceName, output);
    const key = Lazy.string({ produce: () => (hasOtherOutput(Stack.of(scope), usual) ? spare : usual) });
    ourOutputs.add(new CfnOutput(scope, output, { key, value }));
  }
}
