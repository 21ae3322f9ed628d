/** The code that Node puts on its errors, such as ECONNRESET, or an empty string. */
export function systemCode(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}
