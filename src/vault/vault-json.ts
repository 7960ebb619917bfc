import { deflateRawSync, inflateRawSync } from 'node:zlib';
import * as z from 'zod/mini';
import { WaybillError } from '../errors.js';

export function deflateJson(value: unknown): Buffer {
  return deflateRawSync(JSON.stringify(value), { level: 1 });
}

export function inflateJson(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(inflateRawSync(bytes).toString());
  } catch {
    throw malformedCatalogue();
  }
}

export function parseVaultJson<T>(schema: z.ZodMiniType<T>, value: unknown): T {
  const result = z.safeParse(schema, value);
  if (result.success) return result.data;
  throw malformedCatalogue();
}

function malformedCatalogue(): WaybillError {
  return new WaybillError(
    'VAULT_DAMAGED',
    "This vault's catalogue is authentic, but malformed. Another program may have written it.",
  );
}
