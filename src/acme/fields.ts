import { CertwrightError } from '../core/errors.js';

const RFC_3339 = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/i;

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** The members of a JSON object from a CA. One that is required and unusable throws `bad_response`. */
export class Fields {
  private readonly members: Record<string, unknown>;

  constructor(
    json: unknown,
    private readonly what: string,
  ) {
    if (!isObject(json)) throw new CertwrightError('bad_response', `its ${what} is not a JSON object`);
    this.members = json;
  }

  get names(): string[] {
    return Object.keys(this.members);
  }

  get(name: string): unknown {
    return this.members[name];
  }

  optionalText(name: string): string | undefined {
    const value = this.get(name);
    return typeof value === 'string' && value !== '' ? value : undefined;
  }

  text(name: string): string {
    return this.optionalText(name) ?? this.lacks(name);
  }

  optionalUrl(name: string): string | undefined {
    const value = this.optionalText(name);
    return value !== undefined && /^https?:\/\//i.test(value) && URL.canParse(value) ? value : undefined;
  }

  url(name: string): string {
    return this.optionalUrl(name) ?? this.lacks(name);
  }

  optionalTime(name: string): number | undefined {
    const value = this.optionalText(name) ?? '';
    return (RFC_3339.test(value) && Date.parse(value)) || undefined;
  }

  oneOf<Word extends string>(name: string, words: readonly Word[]): Word {
    return words.find((word) => word === this.get(name)) ?? this.lacks(name);
  }

  /** Empty if it is absent. */
  optionalObject(name: string): Fields {
    const value = this.get(name);
    return new Fields(isObject(value) ? value : {}, this.what);
  }

  objects(name: string): Fields[] {
    return this.list(name).map((item) => (isObject(item) ? new Fields(item, this.what) : this.lacks(name)));
  }

  texts(name: string): string[] {
    return this.list(name).map((item) => (typeof item === 'string' ? item : this.lacks(name)));
  }

  private list(name: string): unknown[] {
    const value = this.get(name) ?? [];
    return Array.isArray(value) ? value : this.lacks(name);
  }

  private lacks(name: string): never {
    throw new CertwrightError('bad_response', `its ${this.what} has no usable "${name}"`);
  }
}
