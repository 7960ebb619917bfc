const DAY_MS = 24 * 60 * 60_000;

/** The times that maintenance goes by, in milliseconds. `Infinity` means never. */
export interface MaintenanceSettings {
  /** How long to wait for a server that is away. By default 3 days. */
  readonly rebuildAfterMs: number;
  /** Every share is read back once in this time, by default 30 days. A server may have its own. */
  readonly scrubEveryMs: number;
  /** The verdict is `unknown` once no maintenance has run for this long. By default 3 days. */
  readonly unknownAfterMs: number;
  /** How long the history of what went well is kept. By default 30 days. */
  readonly pruneAfterMs: number;
  /** How long the history of what went wrong is kept. By default 365 days. */
  readonly pruneFailuresAfterMs: number;
}

/** Fills in what the caller and the config leave open. */
export function maintenanceSettingsOf(
  given: Partial<MaintenanceSettings>,
  config: Partial<MaintenanceSettings> = {},
): MaintenanceSettings {
  const choose = (key: keyof MaintenanceSettings, days: number): number =>
    given[key] ?? config[key] ?? days * DAY_MS;
  const pruneAfterMs = choose('pruneAfterMs', 30);
  return {
    rebuildAfterMs: choose('rebuildAfterMs', 3),
    scrubEveryMs: choose('scrubEveryMs', 30),
    unknownAfterMs: choose('unknownAfterMs', 3),
    pruneAfterMs,
    pruneFailuresAfterMs: Math.max(pruneAfterMs, choose('pruneFailuresAfterMs', 365)),
  };
}
