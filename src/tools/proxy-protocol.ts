// Version 2 of HAProxy's PROXY protocol, by which a proxy tells a backend who the client is.
import ipaddr from 'ipaddr.js';
import { CertwrightError } from '../core/errors.js';

export interface TcpEnd {
  address: string;
  port: number;
}

/** The two ends of a client's TCP connection. */
export interface TcpPath {
  source: TcpEnd;
  destination: TcpEnd;
}

const SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const FIXED_PART = 16;
const Command = { local: 0x20, proxy: 0x21 } as const;
const Family = { unspecified: 0, tcp4: 0x11, tcp6: 0x21 } as const;

const uint16 = (value: number): number[] => [value >> 8, value & 0xff];
const IPV4_MAPPED = [...Array<number>(10).fill(0), 0xff, 0xff];

/** Without a path, as for a client on a Unix socket, it tells the backend to use the connection's own addresses. */
export function encodeProxyHeader(path: TcpPath | undefined): Buffer {
  if (!path) return Buffer.from([...SIGNATURE, Command.local, Family.unspecified, 0, 0]);
  const ends = [path.source, path.destination];
  const addresses = ends.map(({ address }) => ipaddr.process(address.replace(/%.*/, '')).toByteArray());
  const isIpv4 = addresses.every((bytes) => bytes.length === 4);
  const body = [
    ...addresses.flatMap((bytes) => (isIpv4 || bytes.length === 16 ? bytes : [...IPV4_MAPPED, ...bytes])),
    ...ends.flatMap(({ port }) => uint16(port)),
  ];
  const family = isIpv4 ? Family.tcp4 : Family.tcp6;
  return Buffer.from([...SIGNATURE, Command.proxy, family, ...uint16(body.length), ...body]);
}

/** The header at the start of `bytes`, or undefined if more must come. Its optional fields are skipped. */
export function decodeProxyHeader(bytes: Buffer): { size: number; path: TcpPath | undefined } | undefined {
  const refuse = (reason: string): never => {
    throw new CertwrightError('bad_request', `expected a PROXY v2 header, but ${reason}`);
  };
  const start = bytes.subarray(0, SIGNATURE.length);
  if (!start.equals(SIGNATURE.subarray(0, start.length))) refuse('the connection begins with something else');
  if (bytes.length < FIXED_PART) return undefined;
  const [command, family] = bytes.subarray(SIGNATURE.length);
  if (command !== Command.local && command !== Command.proxy) refuse('it has another version or an unknown command');
  const size = FIXED_PART + bytes.readUInt16BE(FIXED_PART - 2);
  if (bytes.length < size) return undefined;
  if (command === Command.local || (family !== Family.tcp4 && family !== Family.tcp6)) return { size, path: undefined };
  const width = family === Family.tcp4 ? 4 : 16;
  const body = bytes.subarray(FIXED_PART, size);
  if (body.length < 2 * width + 4) refuse('it is too short for its addresses');
  const end = (index: number): TcpEnd => {
    const address = ipaddr.fromByteArray([...body.subarray(index * width, (index + 1) * width)]).toString();
    return { address: ipaddr.process(address).toString(), port: body.readUInt16BE(2 * width + 2 * index) };
  };
  return { size, path: { source: end(0), destination: end(1) } };
}
