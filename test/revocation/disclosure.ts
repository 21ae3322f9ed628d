// Takes the place of the CCADB lookup, so that a test can change what is disclosed between two refreshes.
export const disclosure = { full: [] as string[], partitioned: [] as string[] };

export const disclosedCrls = async (_: unknown, ids: number[]) => new Map(ids.map((id) => [id, disclosure]));
