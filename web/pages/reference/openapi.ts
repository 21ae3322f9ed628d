// Reads as much of an OpenAPI document as the reference shows.

export interface Schema {
  $ref?: string;
  type?: string | string[];
  format?: string;
  description?: string;
  enum?: unknown[];
  items?: Schema;
  properties?: Record<string, Schema>;
  required?: string[];
  anyOf?: Schema[];
}

export interface Parameter {
  name: string;
  in: string;
  required?: boolean;
  description?: string;
  schema?: Schema;
}

export interface Payload {
  description?: string;
  content?: Record<string, { schema?: Schema }>;
}

type Security = Record<string, unknown>[];

interface Operation {
  operationId: string;
  summary: string;
  description?: string;
  tags?: string[];
  parameters?: Parameter[];
  requestBody?: Payload;
  responses?: Record<string, Payload>;
  security?: Security;
}

export interface OpenApi {
  info: { version: string };
  tags: { name: string; description: string }[];
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, Schema> };
  security: Security;
}

export interface Route extends Operation {
  method: string;
  path: string;
  /** The schemes that it takes. `none` is among them if it can be called without any. */
  schemes: string[];
}

export function routesOf({ paths, security }: OpenApi): Route[] {
  return Object.entries(paths).flatMap(([path, operations]) =>
    Object.entries(operations).map(([method, operation]) => {
      const schemes = (operation.security ?? security).map((choice) => Object.keys(choice)[0] ?? 'none');
      return { ...operation, method: method.toUpperCase(), path, schemes: schemes.length > 0 ? schemes : ['none'] };
    }),
  );
}

const nameOf = (reference: string): string => reference.split('/').pop() as string;

/** The object whose fields a schema describes, through references, arrays and unions. */
export function objectOf(document: OpenApi, schema: Schema = {}): Schema | undefined {
  if (schema.properties) return schema;
  const inner = [
    schema.$ref ? document.components.schemas[nameOf(schema.$ref)] : schema.items,
    ...(schema.anyOf ?? []),
  ];
  return inner.map((candidate) => candidate && objectOf(document, candidate)).find(Boolean);
}

export function typeOf(schema: Schema = {}): string {
  if (schema.$ref) return nameOf(schema.$ref);
  if (schema.enum) return schema.enum.map(String).join(' | ');
  if (schema.anyOf) return schema.anyOf.map(typeOf).join(' | ');
  if (schema.items) return `array of ${typeOf(schema.items)}`;
  return [schema.type ?? 'any']
    .flat()
    .map((type) => (type === 'string' && schema.format) || type)
    .join(' | ');
}
