import { createSecretTables } from '../accounts/secrets.js';
import { addKeyScopes, createAccountTables, createPasswordTables, createSessionTables } from '../accounts/tables.js';
import { createRenewalTables } from '../certs/renewal-store.js';
import { createCertTables } from '../certs/tables.js';
import { createJobTables } from '../db/jobs.js';
import type { Migration } from '../db/migrate.js';
import { createApprovalTables } from '../dns/approval-tables.js';
import { createIntegrationTables } from '../dns/integrations/tables.js';
import { createHistoryTables } from '../history/tables.js';
import { createIssuanceTables } from '../issuances/tables.js';
import { createIssuerTables } from '../issuers/tables.js';
import { createLogActivityTables } from '../logs/log-activity.js';
import { createLogTables } from '../logs/tables.js';
import { createNotifyTables } from '../notify/tables.js';
import { createCrlTables } from '../revocation/crl-tables.js';
import { createOcspTables } from '../revocation/ocsp-watch-tables.js';
import { createTroubleTables } from '../troubles/troubles.js';
import { createWatchTables } from '../watch/tables.js';

/** Every migration, in the order in which they apply. New ones go at the end. */
export const MIGRATIONS: readonly Migration[] = [
  createTroubleTables,
  createLogTables,
  createIssuerTables,
  createIssuanceTables,
  createAccountTables,
  createWatchTables,
  createHistoryTables,
  createJobTables,
  createCrlTables,
  createSecretTables,
  createNotifyTables,
  createOcspTables,
  createPasswordTables,
  addKeyScopes,
  createCertTables,
  createApprovalTables,
  createIntegrationTables,
  createRenewalTables,
  createSessionTables,
  createLogActivityTables,
];
