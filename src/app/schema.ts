import { createAccountTables } from '../accounts/tables.js';
import { createJobTables } from '../db/jobs.js';
import type { Migration } from '../db/migrate.js';
import { createIssuanceTables } from '../issuances/tables.js';
import { createIssuerTables } from '../issuers/tables.js';
import { createLogTables } from '../logs/tables.js';
import { createCrlTables } from '../revocation/crl-tables.js';

/** Every migration, in the order in which they apply. New ones go at the end. */
export const MIGRATIONS: readonly Migration[] = [
  createLogTables,
  createIssuerTables,
  createIssuanceTables,
  createAccountTables,
  createJobTables,
  createCrlTables,
];
