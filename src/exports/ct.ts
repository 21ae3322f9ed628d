// certwright/ct: the formats and proofs of Certificate Transparency, with no I/O.
export { CertwrightError, type ErrorCode } from '../core/errors.js';
export { parseCheckpoint } from '../pki/ct/checkpoint.js';
export { type Leaf, parseLeaf } from '../pki/ct/leaf.js';
export { type ListedLog, type LogList, parseLogList } from '../pki/ct/log-list.js';
export { Frontier, leafHash, type TreeState, verifyConsistency, verifyInclusion } from '../pki/ct/merkle.js';
export { parseTreeHead, type TreeHead, verifyTreeHead } from '../pki/ct/tree-head.js';
export { tbsOfCertificate, tbsOfPrecertificate } from '../pki/precertificate.js';
