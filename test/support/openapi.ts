import Ajv2020 from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { parse } from 'yaml';
import { readReference } from './reference.ts';

const escape = (step) => encodeURIComponent(String(step).replaceAll('~', '~0').replaceAll('/', '~1'));

/** OpenAPI 3.0 spells two things in ways that JSON Schema refuses. */
function modernize(_, value) {
  if (!value || typeof value !== 'object' || Array.isArray(value)) return value;
  const { nullable, discriminator: _unused, ...rest } = value;
  return nullable === true && rest.type ? { ...rest, type: [rest.type, 'null'] } : rest;
}

/** Holds exchanges to one OpenAPI document. `prefix` is the part of each path that the document leaves out. */
export function loadSpec(file, prefix = '', mend = () => {}) {
  const text = readReference(`specs/${file}`);
  const spec = file.endsWith('.json') ? JSON.parse(text, modernize) : parse(text, { maxAliasCount: -1 });
  mend(spec);
  const ajv = new Ajv2020({ strict: false, logger: false, validateSchema: false });
  addFormats(ajv, ['uuid', 'date-time']);
  ajv.addSchema(spec, 'spec');

  /** The node at some steps and its own pointer, following references on the way. */
  function at(steps, start = '#') {
    let pointer = start;
    const read = () =>
      pointer
        .split('/')
        .slice(1)
        .reduce((node, step) => node?.[decodeURIComponent(step).replaceAll('~1', '/').replaceAll('~0', '~')], spec);
    for (const step of steps) {
      pointer += `/${escape(step)}`;
      while (read()?.$ref) pointer = read().$ref;
    }
    return { pointer, node: read() };
  }

  function errors(what, { pointer, node }, value) {
    if (!node) return [`${what} is not in the spec`];
    const validate = ajv.getSchema(`spec${pointer}`);
    return validate(value) ? [] : [`${what}: ${ajv.errorsText(validate.errors)}`];
  }

  function operationOf({ method, path }) {
    const template = Object.keys(spec.paths)
      .filter(
        (candidate) =>
          spec.paths[candidate][method.toLowerCase()] &&
          new RegExp(`^${prefix}${candidate.replace(/\{[^}]+\}/g, '[^/]+')}$`).test(path),
      )
      .toSorted((a, b) => a.split('{').length - b.split('{').length)[0];
    return template && { name: `${method} ${prefix}${template}`, ...at(['paths', template, method.toLowerCase()]) };
  }

  function checkRequest(request) {
    const { name, node, pointer } = operationOf(request);
    const parameters = (node.parameters ?? [])
      .map((_, index) => at(['parameters', index], pointer))
      .filter((one) => one.node.in === 'query');
    const query = [...request.query].flatMap(([key, raw]) => {
      const parameter = parameters.find((one) => one.node.name === key);
      if (!parameter || parameter.node.deprecated) return [`${name}: the parameter ${key} is unknown or deprecated`];
      const schema = at(['schema'], parameter.pointer);
      const value = ['integer', 'number', 'boolean'].includes(schema.node.type) ? JSON.parse(raw) : raw;
      if (schema.node.type === 'array') return errors(`${name} ?${key}`, schema, raw.split(','));
      return errors(`${name} ?${key}`, schema, value);
    });
    const missing = parameters
      .filter((one) => one.node.required && !request.query.has(one.node.name))
      .map((one) => `${name}: the parameter ${one.node.name} is missing`);
    const isForm = request.headers['content-type'] === 'application/x-www-form-urlencoded';
    const body =
      request.body === undefined
        ? []
        : errors(
            `${name} body`,
            at(['requestBody', 'content', request.headers['content-type'], 'schema'], pointer),
            isForm ? Object.fromEntries(new URLSearchParams(request.body)) : request.body,
          );
    const produced = Object.entries(node.responses).flatMap(([status]) =>
      status < 300 ? Object.keys(at(['responses', status], pointer).node.content ?? {}) : [],
    );
    const accept =
      produced.length === 0 || request.headers.accept.split(', ').some((type) => produced.includes(type))
        ? []
        : [`${name} does not produce ${request.headers.accept}`];
    return [...(node.deprecated ? [`${name} is deprecated`] : []), ...missing, ...query, ...body, ...accept];
  }

  function checkReply(request, reply) {
    const { name, pointer } = operationOf(request);
    const response = at(['responses', reply.status], pointer);
    if (!response.node) return [`${name} does not answer ${reply.status}`];
    if (reply.body === undefined || !response.node.content) return [];
    const schema = at(['content', reply.headers?.['content-type'] ?? 'application/json', 'schema'], response.pointer);
    return errors(`${name} ${reply.status}`, schema, JSON.parse(JSON.stringify(reply.body)));
  }

  return {
    operationOf,
    checkRequest,
    checkReply,
    checkSchema: (name, value) => errors(name, at(['components', 'schemas', name]), JSON.parse(JSON.stringify(value))),
  };
}
