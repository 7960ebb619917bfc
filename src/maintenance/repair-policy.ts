/* Which repairs maintenance makes. A short outage must move no data, and no share is sent for nothing. */
import type { Restraint } from '../health/repair-state.js';
import type { Layout } from '../journal/layouts/layout-journal.js';
import { decide } from '../placement/decide.js';
import type {
  Placement,
  PlacementInput,
  PlacementPolicy,
  PlacementRules,
} from '../placement/layout.js';
import { afterUploads, judge } from '../placement/verdict.js';
import type { GridView } from './verdict/grid-view.js';
import { isDegraded, lossesOf } from './verdict/judge-layout.js';

export class RepairPolicy {
  readonly #view: GridView;
  readonly #engine: PlacementPolicy;

  constructor(view: GridView, engine: PlacementPolicy) {
    this.#view = view;
    this.#engine = engine;
  }

  /** The shares that are worth sending, by what is on record. */
  uploadsFor(recorded: Layout): readonly Placement[] {
    const input = { ...this.#view.inputOf(recorded, ['up']), rules: this.#rulesFor(recorded) };
    return this.#isWorthwhile(input, recorded) ? decide(input, this.#engine).uploads : [];
  }

  /** The same judgement for a repair, which asks the servers afresh. */
  restraintFor(recorded: Layout): Restraint {
    return {
      rules: this.#rulesFor(recorded),
      isWorthwhile: (input) => this.#isWorthwhile(input, recorded),
    };
  }

  /** No server takes more than its part, so the shares of one that is away are not piled on the others. */
  #rulesFor({ total }: Layout): PlacementRules {
    const { rules, staying } = this.#view;
    const takers = staying.filter(({ presence }) => presence !== 'given up').length;
    const part = Math.ceil(total / Math.max(1, takers));
    return { ...rules, maxSharesPerServer: Math.min(part, rules.maxSharesPerServer ?? part) };
  }

  /** `input` has only the servers that have answered. */
  #isWorthwhile(input: PlacementInput, recorded: Layout): boolean {
    const view = this.#view;
    const awaited = view
      .inputOf(recorded, ['up', 'awaited'])
      .servers.filter(({ id }) => input.servers.every((server) => server.id !== id))
      .map((server) => ({ ...server, writable: false }));
    if (awaited.length === 0) return this.#gains(input) || this.#spreadsDegraded(input);
    if (!this.#gains(input)) return false;
    // It goes ahead only if it cannot wait, or if it would be due with those servers back.
    return (
      lossesOf(input) <= 0 || this.#gains({ ...input, servers: [...input.servers, ...awaited] })
    );
  }

  /** Whether the file would survive more losses, or meet a rule that it misses. */
  #gains(input: PlacementInput): boolean {
    const { uploads, shortfall } = decide(input, this.#engine);
    if (uploads.length === 0) return false;
    const meetsRules = shortfall === null && judge(input).shortfall !== null;
    return meetsRules || lossesOf(afterUploads(input, uploads)) > lossesOf(input);
  }

  /** The engine plans for happiness, so it may not find the copy that adds a loss. Any is then better than none. */
  #spreadsDegraded(input: PlacementInput): boolean {
    const isSpread = decide(input, this.#engine).happiness > judge(input).happiness;
    return isSpread && this.#view.away.length === 0 && isDegraded(input, this.#view.staying.length);
  }
}
