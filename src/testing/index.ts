/**
 * `waybill/testing`: servers in memory, faults to put in front of any server, and the tests that a
 * back end must pass. It depends on no test runner.
 *
 * @packageDocumentation
 */
export type { Clock } from '../base/clock.js';
export type { StorageFault } from '../storage/storage-error.js';
export type {
  Aborted,
  Allocation,
  Answer,
  Appended,
  ByteRange,
  Call,
  DeletedPartials,
  Description,
  Discarded,
  Grant,
  Listing,
  PartialShare,
  Probe,
  Renewal,
  ServerSecrets,
  ServerTraits,
  ShareBytes,
  ShareName,
  StorageServer,
  Write,
} from '../storage/storage-server.js';
export type {
  ConformanceCase,
  ConformanceOptions,
  Connect,
} from './conformance/conformance-case.js';
export { conformanceCases } from './conformance/conformance-cases.js';
export { tahoeTrapCases, type TahoeTrapOptions } from './conformance/tahoe-trap-cases.js';
export { type DecideFault, type Fault, type FaultMode, faultPreset } from './faults.js';
export type { MemoryPartial } from './memory-partial.js';
export { type CorruptionReport, MemoryServer, type MemoryServerOptions } from './memory-server.js';
export type { MemoryStore, MemoryStoreOptions, Reservation } from './memory-store.js';
export type { RequestMethod, StorageRequest } from './storage-request.js';
export { withFaults } from './with-faults.js';
export type { MemoryRecords } from './memory-records.js';
