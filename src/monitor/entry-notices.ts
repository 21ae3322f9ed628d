// What is said and saved about a log entry, in the formats of certspotter-script(8).
import { messageOf } from '../core/errors.js';
import { SECOND } from '../core/time.js';
import { readNames } from '../pki/certificate-names.js';
import { leafHash } from '../pki/ct/merkle.js';
import { sha256Hex } from '../pki/hash.js';
import { encodePem } from '../pki/pem.js';
import { nameText, readValidity, serialText } from './certificate-facts.js';
import type { Discovery, MalformedEntry } from './findings.js';
import { goAddress, goJson, goTime, rfc3339, type ZonedTime } from './go-format.js';
import { fieldLines, type Notice } from './notice.js';

type Attempt<T> = { value: T; error?: undefined } | { value?: undefined; error: string };

function attempt<T>(read: () => T): Attempt<T> {
  try {
    return { value: read() };
  } catch (error) {
    return { error: messageOf(error) };
  }
}

const unparsable = (error: string | undefined): string => `[unable to parse: ${error}]`;

function variableOrError(name: string, errorName: string, { value, error }: Attempt<string>): Record<string, string> {
  return error === undefined ? { [name]: value } : { [errorName]: error };
}

function timeVariables(name: string, zoned: ZonedTime): Record<string, string> {
  const seconds = Math.floor(zoned.time / SECOND);
  return {
    [name]: goTime(zoned),
    [`${name}_UNIXTIME`]: String(seconds),
    [`${name}_RFC3339`]: rfc3339({ ...zoned, time: seconds * SECOND }),
  };
}

/** `stem` is the path of its files without their endings. The text does not name files that are temporary. */
export function discoveryNotice(discovery: Discovery, logUrl: string, stem: string, isTemporary: boolean): Notice {
  const { index, watchItem, logged, tbsHash, der, issuers, chainError } = discovery;
  const names = readNames(logged);
  const addresses = [...new Set(names.ipAddresses.map(goAddress))];
  const certificateHash = sha256Hex(der);
  const keyHash = sha256Hex(logged.publicKey);
  const issuer = attempt(() => nameText(logged.issuer));
  const subject = attempt(() => nameText(logged.subject));
  const serial = attempt(() => serialText(logged));
  const { value: validity, error: validityError } = attempt(() => readValidity(logged));
  const [pemPath, jsonPath] = [`${stem}.pem`, `${stem}.v1.json`];

  const fields = fieldLines([
    ...names.dnsNames.map((name) => ['DNS Name', name] as const),
    ...addresses.map((address) => ['IP Address', address] as const),
    ['Pubkey', keyHash],
    ['Issuer', issuer.value ?? unparsable(issuer.error)],
    ['Not Before', validity ? goTime(validity.notBefore) : unparsable(validityError)],
    ['Not After', validity ? goTime(validity.notAfter) : unparsable(validityError)],
    ['Log Entry', `${index} @ ${logUrl}`],
    ['crt.sh', `https://crt.sh/?sha256=${certificateHash}`],
    ['Error Building Chain', chainError],
    ['Filename', isTemporary ? undefined : pemPath],
  ]);
  const json = goJson({
    dns_names: names.dnsNames,
    ip_addresses: addresses,
    not_after: validity ? rfc3339(validity.notAfter) : null,
    not_before: validity ? rfc3339(validity.notBefore) : null,
    pubkey_sha256: keyHash,
    tbs_sha256: tbsHash,
  });
  const warning = chainError ? `Warning: do not rely on this chain: ${chainError}\n` : '';
  const pem = warning + [der, ...issuers].map((certificate) => encodePem('CERTIFICATE', certificate)).join('');

  return {
    event: 'discovered_cert',
    summary: `Certificate Discovered for ${watchItem}`,
    text: `${certificateHash}:\n${fields}`,
    textPath: `${stem}.txt`,
    files: { [pemPath]: pem, [jsonPath]: json },
    variables: {
      WATCH_ITEM: watchItem,
      LOG_URI: logUrl,
      ENTRY_INDEX: String(index),
      TBS_SHA256: tbsHash,
      CERT_SHA256: certificateHash,
      PUBKEY_SHA256: keyHash,
      CERT_FILENAME: pemPath,
      JSON_FILENAME: jsonPath,
      ...(validity
        ? { ...timeVariables('NOT_BEFORE', validity.notBefore), ...timeVariables('NOT_AFTER', validity.notAfter) }
        : { VALIDITY_PARSE_ERROR: validityError }),
      ...variableOrError('SUBJECT_DN', 'SUBJECT_PARSE_ERROR', subject),
      ...variableOrError('ISSUER_DN', 'ISSUER_PARSE_ERROR', issuer),
      ...variableOrError('SERIAL', 'SERIAL_PARSE_ERROR', serial),
      ...(chainError && { CHAIN_ERROR: chainError }),
      // For hooks that were written before Cert Spotter 0.15.
      CERT_PARSEABLE: 'yes',
      FINGERPRINT: certificateHash,
      PUBKEY_HASH: keyHash,
    },
  };
}

export function malformedNotice(entry: MalformedEntry, logUrl: string, stem: string): Notice {
  const { index, watchItem, reason, leafInput, extraData } = entry;
  const hash = leafHash(leafInput).toString('base64');
  const entryPath = `${stem}.json`;
  const verdict = watchItem
    ? `This log entry is damaged, and a name in it matches ${watchItem} on your watchlist:`
    : 'This log entry is damaged. No name on your watchlist was found in it, but one may be hidden:';
  const fields = fieldLines([
    ['Log Entry', `${index} @ ${logUrl}`],
    ['Leaf Hash', hash],
    ['Error', reason],
  ]);
  return {
    event: 'malformed_cert',
    summary: `Unable to Parse Entry ${index} in ${logUrl}`,
    text: `${verdict}\n${fields}`,
    textPath: `${stem}.txt`,
    files: {
      [entryPath]: goJson({ leaf_input: leafInput.toString('base64'), extra_data: extraData.toString('base64') }),
    },
    variables: {
      LOG_URI: logUrl,
      ENTRY_INDEX: String(index),
      LEAF_HASH: hash,
      PARSE_ERROR: reason,
      ENTRY_FILENAME: entryPath,
      CERT_PARSEABLE: 'no',
    },
  };
}
