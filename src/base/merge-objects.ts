/**
 * `{ ...base, ...more }`, for a hot path on which `more` brings new fields. In Node 20 each object
 * that is spread and then added to gets a hidden class of its own. That takes microseconds, and
 * undoes the optimisation of all the code that goes on to read such objects.
 */
export function mergeObjects<Base extends object, const More extends object>(
  base: Base,
  more: More,
): Base & More {
  return Object.assign({}, base, more);
}
