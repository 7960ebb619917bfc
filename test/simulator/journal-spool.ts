import { Spool } from '../../src/transfer/spool.js';

/** Nothing here is large enough to leave the journal for the spool's folder. */
export const SPOOL = Object.assign(new Spool('/nonexistent'), {
  sweep: async () => {},
  remove: async () => {},
});
