import { constants } from 'node:os';
import type { Planned, RecordedEvent, UploadEvent } from '../../machine/events.js';
import type { Recording } from '../recording.js';

export const NO_STORAGE_INDEX = 'a'.repeat(26);
const SYSTEM_CODES = new Set([...Object.keys(constants.errno), 'ENOTFOUND', 'EAI_AGAIN']);

/** Replaces the names and free text of a recording that could identify its owner. */
export function anonymize(recording: Recording, anonymizer = new Anonymizer()): Recording {
  return { ...recording, anonymized: true, pages: anonymizePages(recording.pages, anonymizer) };
}

async function* anonymizePages(
  pages: Recording['pages'],
  anonymizer: Anonymizer,
): AsyncGenerator<RecordedEvent[], void> {
  for await (const page of pages) {
    yield page.map((recorded) => ({ ...recorded, event: anonymizer.event(recorded.event) }));
  }
}

/** Replaces names with numbers in order of appearance. A hash could be checked against guesses. */
export class Anonymizer {
  readonly #server = numbering('server');
  readonly #zone = numbering('zone');

  event(event: UploadEvent): UploadEvent {
    switch (event.type) {
      case 'requested':
        return {
          ...event,
          label: 'anonymous',
          corrupt: event.corrupt.map(this.renameServerField),
          ...(event.unusable && { unusable: event.unusable.map(this.renameServerField) }),
        };
      case 'prepared': {
        const storageIndex = event.storageIndex === null ? null : NO_STORAGE_INDEX;
        return { ...event, storageIndex, servers: event.servers.map(this.renameServer) };
      }
      case 'asked':
        return { ...event, requests: event.requests.map(this.renameServerField) };
      case 'answered':
        return this.renameServerField(event.status === 'ok' ? event : redactMessage(event));
      case 'planned':
        return { ...event, ...this.#plan(event) };
      case 'faulted':
        return { ...event, problem: redactMessage(event.problem) };
      case 'waited':
      case 'encoded':
      case 'paused':
      case 'resumed':
      case 'cancelled':
        return event;
    }
  }

  #plan({ input, decision }: Planned): Pick<Planned, 'input' | 'decision'> {
    return {
      input: { ...input, servers: input.servers.map(this.renameServer) },
      decision: { ...decision, uploads: decision.uploads.map(this.renameServerField) },
    };
  }

  readonly renameServerField = <T extends { readonly server: string }>(value: T): T => ({
    ...value,
    server: this.#server(value.server),
  });

  readonly renameServer = <T extends { readonly id: string; readonly zone?: string }>(
    server: T,
  ): T => ({
    ...server,
    id: this.#server(server.id),
    ...(server.zone !== undefined && { zone: this.#zone(server.zone) }),
  });
}

function numbering(prefix: string): (name: string) => string {
  const aliases = new Map<string, string>();
  return (name) => {
    const alias = aliases.get(name) ?? `${prefix}-${aliases.size + 1}`;
    aliases.set(name, alias);
    return alias;
  };
}

/**
 * Removes a message, except for a system error code, which is informative and identifies nobody.
 */
export function redactMessage<T extends { readonly message: string }>(value: T): T {
  const code = value.message.match(/\bE[A-Z_]+\b/g)?.find((word) => SYSTEM_CODES.has(word));
  return { ...value, message: code === undefined ? 'text withheld' : `${code}, text withheld` };
}
