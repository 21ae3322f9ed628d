// Log lists in the format that Chrome (v3) and Apple (v5) publish.
import { CertwrightError, messageOf } from '../../core/errors.js';
import { decodeText, lineAt, printable, quote } from '../../core/text.js';
import { sha256 } from '../hash.js';
import { importPublicKey } from '../signature.js';
import { checkpointOrigin } from './checkpoint.js';

export interface ListedLog {
  /** The SHA-256 of the key, in base64. */
  logId: string;
  /** The SubjectPublicKeyInfo. */
  key: Buffer;
  description: string;
  operator: string;
  protocol: 'rfc6962' | 'static';
  /** Where the log is read. It ends with a slash. */
  url: string;
  /** The name in a static log's checkpoints. */
  origin: string | undefined;
  /** Such as `usable` or `retired`. */
  state: string | undefined;
  /** Such as `prod` or `test`. */
  type: string | undefined;
  /** A shard takes only certificates that expire before this time. */
  expiresBefore: number | undefined;
}

export interface LogList {
  logs: ListedLog[];
  publishedAt: number | undefined;
  /** What could not be read, such as why a log was left out. One bad entry does not cost the others. */
  problems: string[];
}

type Fields = Record<string, unknown>;

const fieldsOf = (value: unknown): Fields => (typeof value === 'object' && value !== null ? (value as Fields) : {});
const textOf = (value: unknown): string | undefined => (typeof value === 'string' && value ? value : undefined);
const listOf = (value: unknown): Fields[] => (Array.isArray(value) ? value.map(fieldsOf) : []);

function timeOf(value: unknown): number | undefined {
  const time = Date.parse(textOf(value) ?? '');
  return Number.isNaN(time) ? undefined : time;
}

function parseJson(text: string): unknown {
  if (text.trim() === '') throw new CertwrightError('bad_log_list', 'it is empty');
  try {
    return JSON.parse(text);
  } catch (cause) {
    // The parser gives either an offset, or an excerpt that may span lines.
    const reason = messageOf(cause)
      .replace(/ at position (\d+).*/, (_, offset) => ` at line ${lineAt(text, Number(offset))}`)
      .replace(/\s+/g, ' ');
    throw new CertwrightError('bad_log_list', `it is not valid JSON: ${printable(reason)}`, { cause });
  }
}

export function parseLogList(file: Uint8Array): LogList {
  const text = decodeText(file);
  const top = fieldsOf(parseJson(text));
  if (!Array.isArray(top.operators)) {
    throw new CertwrightError('bad_log_list', 'it has no "operators" list, so it is not a log list');
  }
  const list: LogList = { logs: [], publishedAt: timeOf(top.log_list_timestamp), problems: [] };
  const garbled = text.indexOf('\ufffd');
  if (garbled >= 0) list.problems.push(`line ${lineAt(text, garbled)} has unreadable text: save the list as UTF-8`);
  for (const operator of listOf(top.operators)) {
    for (const [protocol, logs] of [['rfc6962', operator.logs] as const, ['static', operator.tiled_logs] as const]) {
      if (logs && !Array.isArray(logs)) {
        list.problems.push(`left out logs of ${quote(textOf(operator.name) ?? '')}: they are not in a list`);
      }
      for (const log of listOf(logs)) {
        try {
          list.logs.push(readLog(log, protocol, textOf(operator.name) ?? ''));
        } catch (error) {
          list.problems.push(`left out the log ${quote(textOf(log.description) ?? '')}: ${messageOf(error)}`);
        }
      }
    }
  }
  return list;
}

function readLog(log: Fields, protocol: ListedLog['protocol'], operator: string): ListedLog {
  const key = Buffer.from(textOf(log.key) ?? '', 'base64');
  const keyType = importPublicKey(key).asymmetricKeyType;
  if (keyType !== 'ec' && keyType !== 'rsa') throw new Error('its key is neither ECDSA nor RSA');
  const logId = sha256(key).toString('base64');
  if (log.log_id !== undefined && log.log_id !== logId) throw new Error('its log_id is not the hash of its key');
  const url = urlOf(log, protocol === 'static' ? 'monitoring_url' : 'url');
  return {
    logId,
    key,
    description: textOf(log.description) ?? url,
    operator,
    protocol,
    url,
    origin: protocol === 'static' ? checkpointOrigin(urlOf(log, 'submission_url')) : undefined,
    state: Object.keys(fieldsOf(log.state))[0],
    type: textOf(log.log_type),
    expiresBefore: timeOf(fieldsOf(log.temporal_interval).end_exclusive),
  };
}

function urlOf(log: Fields, field: string): string {
  const url = textOf(log[field]) ?? '';
  if (!/^https?:\/\/[!-~]+$/.test(url) || !URL.canParse(url)) throw new Error(`its ${field} is not an HTTP URL`);
  return url.endsWith('/') ? url : `${url}/`;
}
