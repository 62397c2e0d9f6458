import { instancesIn, outputKeys } from '../functions/lib/runtime/aws/outputs.ts';
import { SetupError } from '../functions/lib/util/errors.ts';

export interface StackName {
  stack: string;
  instance?: string;
}

/** Reads `<stack>` or `<stack>/<instance>`. The stack may be given by its ARN, which has two slashes of its own. */
export function parseStackName(given: string): StackName {
  const [, stack = given, instance] = /^(arn:[^/]+\/[^/]+\/[^/]+|(?!arn:)[^/]+)\/(.+)$/.exec(given) ?? [];
  return { stack, instance };
}

/** Without a name: the unnamed instance, or else the only one. */
function pickInstance({ stack, instance }: StackName, instances: string[]): string {
  if (instances.length === 0) return '';
  const picked = instance ?? (instances.length === 1 ? instances[0] : '') ?? '';
  if (instances.includes(picked)) return picked;
  const cause = instance ? `has no instance ${instance}` : 'holds several instances';
  const choices = instances.toSorted().map((name) => `--stack ${stack}${name && `/${name}`}`);
  throw new SetupError(`The stack ${stack} ${cause}. Use ${choices.join(' or ')}.`);
}

/** Looks up the outputs of one instance among those of its stack. */
export function instanceOutputs(name: StackName, outputs: Map<string, string>): (output: string) => string {
  const instance = pickInstance(name, instancesIn([...outputs.keys()]));
  return (output) => {
    const { usual, spare } = outputKeys(instance, output);
    const value = outputs.get(spare) ?? outputs.get(usual);
    if (!value)
      throw new SetupError(
        `The stack ${name.stack} has no output ${usual}, so it holds no PolarisTriage construct. Check its name.`,
      );
    return value;
  };
}
