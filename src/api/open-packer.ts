import * as z from 'zod/mini';
import { CancelScope, onAbort } from '../base/cancel-scope.js';
import { AMOUNT, optionsOf, SIGNAL, TEXT, validate, wholeNumber } from '../base/validate.js';
import { WaybillError } from '../errors.js';
import { memberSecretOf, PACK_SEGMENT_SIZE } from '../format/pack.js';
import { DEFAULT_PACK_BYTES } from '../pack/pack-writer.js';
import { PackerImpl, type Packer, type PackerDeps, type PackerOptions } from '../pack/packer.js';
import type { Runtime } from '../runtime/runtime.js';
import { checkSource } from './options.js';

const DEFAULT_DELAY_MS = 1000;
const MAX_PACK_BYTES = 256 * 2 ** 20;

const OPTIONS = optionsOf({
  packBytes: wholeNumber(1).check(z.lte(MAX_PACK_BYTES, 'at most 256 MiB')),
  maxDelayMs: AMOUNT,
  label: TEXT,
  signal: SIGNAL,
});

export function openPacker(
  runtime: Runtime,
  put: PackerDeps['put'],
  options: PackerOptions,
): Packer {
  validate('the options of packer', options, OPTIONS);
  runtime.requireOpen();
  const { packBytes = DEFAULT_PACK_BYTES, maxDelayMs = DEFAULT_DELAY_MS, signal } = options;
  const { clock } = runtime.services;
  const secret = memberSecretOf(runtime.services.secrets().convergence);
  const scope = new CancelScope(runtime.scope.signal);
  const abort = (): void => scope.cancel(new WaybillError('ABORTED', 'The packer was stopped.'));
  if (signal) onAbort(scope.signal, onAbort(signal, abort));
  return new PackerImpl({
    secret,
    clock,
    packBytes,
    maxDelayMs,
    scope,
    put,
    checkSource,
    label: options.label ?? '(pack)',
    segmentSize: Math.min(runtime.settings.terms.segmentSize, PACK_SEGMENT_SIZE),
  });
}
