// Reads a provider's JSON or XML without trusting its shape.
import { CertwrightError } from '../../core/errors.js';

export class ApiDocument {
  private readonly value: unknown;
  private readonly service: string;
  private readonly path: string;

  constructor(value: unknown, service: string, path = '') {
    this.value = value;
    this.service = service;
    this.path = path;
  }

  at(...names: string[]): ApiDocument {
    let { value } = this;
    for (const name of names) {
      value = typeof value === 'object' && value && Object.hasOwn(value, name) ? Reflect.get(value, name) : undefined;
    }
    return new ApiDocument(value, this.service, [this.path, ...names].filter(Boolean).join('.'));
  }

  has(...names: string[]): boolean {
    return (this.at(...names).value ?? undefined) !== undefined;
  }

  /** Numbers and booleans come as text, as they do in XML. */
  optional(...names: string[]): string | undefined {
    const { value } = this.at(...names);
    return ['string', 'number', 'boolean'].includes(typeof value) ? String(value) : undefined;
  }

  text(...names: string[]): string {
    return this.optional(...names) ?? this.at(...names).lacking();
  }

  /** For a list that is left out when empty. In XML, a list of one looks like its item. */
  items(...names: string[]): ApiDocument[] {
    const { value, path } = this.at(...names);
    return [value ?? []].flat().map((item) => new ApiDocument(item, this.service, path));
  }

  /** For a list that is always there, so that an answer without it is not taken for an empty one. */
  list(...names: string[]): ApiDocument[] {
    const found = this.at(...names);
    return Array.isArray(found.value) ? found.items() : found.lacking();
  }

  private lacking(): never {
    throw new CertwrightError('dns_provider_failed', `the answer of ${this.service} lacks ${this.path}`);
  }
}
