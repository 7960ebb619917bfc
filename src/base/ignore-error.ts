/**
 * A rejection handler that drops the error. It is for clean-up that may fail, for a result that is
 * optional, and for a promise whose failure another caller awaits.
 */
export function ignoreError(): undefined {
  return undefined;
}
