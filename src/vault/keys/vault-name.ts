import { invalidArgument } from '../../base/validate.js';

/** Whether a text can be the name of a vault. A cap starts with one of the reserved ones. */
export function isVaultName(name: string): boolean {
  return /^[a-z\d][\w.-]{0,63}$/i.test(name) && !/^(?:ro\.|imm\.)?uri$/i.test(name);
}

export function checkVaultName(name: unknown): void {
  if (typeof name === 'string' && isVaultName(name)) return;
  throw invalidArgument(
    'The name of a vault must have up to 64 letters, digits, ".", "_" or "-", start with a letter ' +
      'or a digit, and not be "URI".',
  );
}
