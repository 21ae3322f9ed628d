import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type OpenApi, objectOf, type Schema, typeOf } from './openapi.js';

export interface FieldInfo {
  name: string;
  schema?: Schema;
  description?: string;
  required?: boolean;
}

/** The document's descriptions mark code with backticks, and use no other Markdown. */
export function Prose({ text = '' }: { text?: string }): VNode {
  return <>{text.split('`').map((part, i) => (i % 2 === 1 ? <code key={part}>{part}</code> : part))}</>;
}

export function fieldsOf(document: OpenApi, schema: Schema | undefined, marksRequired = false): FieldInfo[] {
  const { properties = {}, required = [] } = objectOf(document, schema) ?? {};
  return Object.entries(properties).map(([name, field]) => ({
    name,
    schema: field,
    description: field.description,
    required: marksRequired && required.includes(name),
  }));
}

export function Fields({ document, fields }: { document: OpenApi; fields: FieldInfo[] }): VNode | null {
  if (fields.length === 0) return null;
  return (
    <dl class="reference-fields">
      {fields.map(({ name, schema, description, required }) => (
        <div key={name}>
          <dt>
            <span class="mono">{name}</span> <span class="muted">{typeOf(schema)}</span>
            {required && <span class="text-warn"> required</span>}
          </dt>
          <dd>
            <Prose text={description} />
            <Inner document={document} name={name} fields={fieldsOf(document, schema)} />
          </dd>
        </div>
      ))}
    </dl>
  );
}

/** Rendered only once it is opened, since a schema may refer to itself. */
function Inner({ document, name, fields }: { document: OpenApi; name: string; fields: FieldInfo[] }): VNode | null {
  const [isOpen, setOpen] = useState(false);
  if (fields.length === 0) return null;
  return (
    <details onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>
        Fields<span class="visually-hidden"> of {name}</span>
      </summary>
      {isOpen && <Fields document={document} fields={fields} />}
    </details>
  );
}
