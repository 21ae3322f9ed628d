import type { Queries } from './database.js';

export async function readProperty(queries: Queries, name: string): Promise<string | undefined> {
  return (await queries.selectFrom('properties').select('value').where('name', '=', name).executeTakeFirst())?.value;
}

export async function writeProperty(queries: Queries, name: string, value: string): Promise<void> {
  await queries
    .insertInto('properties')
    .values({ name, value })
    .onConflict((conflict) => conflict.column('name').doUpdateSet({ value }))
    .execute();
}
