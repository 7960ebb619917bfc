import { messageOf, WaybillError } from '../../errors.js';
import { copyBytes } from './copy-bytes.js';
import { multiply } from './galois-field.js';
import { KERNEL_BASE64 } from './kernel.generated.js';

/** The part of the `WebAssembly` global that is used here. Node's types do not declare it. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: KernelExports };
};

interface KernelExports {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): number };
  readonly multiply: (
    tables: number,
    nibbles: number,
    matrix: number,
    inputs: number,
    inputCount: number,
    outputs: number,
    outputCount: number,
    width: number,
  ) => void;
}

/** A linear combination of the inputs: the factor for each input, and where to put the result. */
export interface Combination {
  readonly factors: Uint8Array;
  readonly output: Uint8Array;
}

const PAGE_BYTES = 65_536;
const STEP_BYTES = 64;
const TABLES_AT = 0;
const NIBBLES_AT = TABLES_AT + 256 * 32;
const MATRIX_AT = NIBBLES_AT + 256 * 128;
const TILE_AT = MATRIX_AT + 256 * 256;
/** Inputs and outputs pass through the kernel in tiles that stay in the processor's cache. */
const TILE_BYTES = 192 * 1024;

let loaded: { readonly run: KernelExports['multiply']; readonly memory: Uint8Array } | undefined;

/** Fills up to 256 outputs from up to 256 inputs, all of one length. */
export function combine(inputs: readonly Uint8Array[], rows: readonly Combination[]): void {
  const length = rows[0]?.output.length ?? 0;
  if (length === 0) return;
  loaded ??= load();
  const { run, memory } = loaded;
  rows.forEach(({ factors }, row) => memory.set(factors, MATRIX_AT + row * inputs.length));

  const widest = Math.floor(TILE_BYTES / (inputs.length + rows.length) / STEP_BYTES) * STEP_BYTES;
  for (let start = 0; start < length; start += widest) {
    const count = Math.min(widest, length - start);
    const width = Math.ceil(count / STEP_BYTES) * STEP_BYTES;
    const outputsAt = TILE_AT + inputs.length * width;
    inputs.forEach((input, index) => {
      copyBytes(input.subarray(start, start + count), memory, TILE_AT + index * width);
    });
    run(TABLES_AT, NIBBLES_AT, MATRIX_AT, TILE_AT, inputs.length, outputsAt, rows.length, width);
    rows.forEach(({ output }, row) => {
      const at = outputsAt + row * width;
      copyBytes(memory.subarray(at, at + count), output, start);
    });
  }
}

function load(): NonNullable<typeof loaded> {
  const kernel = instantiate();
  kernel.memory.grow(Math.ceil((TILE_AT + TILE_BYTES) / PAGE_BYTES));
  const memory = new Uint8Array(kernel.memory.buffer);
  for (let factor = 0; factor < 256; factor++) {
    for (let nibble = 0; nibble < 16; nibble++) {
      memory[TABLES_AT + factor * 32 + nibble] = multiply(factor, nibble);
      memory[TABLES_AT + factor * 32 + 16 + nibble] = multiply(factor, nibble << 4);
    }
  }
  return { run: kernel.multiply, memory };
}

function instantiate(): KernelExports {
  try {
    const module = new WebAssembly.Module(Buffer.from(KERNEL_BASE64, 'base64'));
    return new WebAssembly.Instance(module).exports;
  } catch (cause) {
    throw new WaybillError(
      'UNSUPPORTED',
      `The erasure code needs WebAssembly with SIMD, which did not start: ${messageOf(cause)}. ` +
        'Run Node without --jitless and without a limit on virtual memory.',
      { cause },
    );
  }
}
