import { plainText } from '../plain-text.js';

/** HTML that is safe to put in a page. Only this file can construct it. */
class Markup {
  readonly #source: string;

  constructor(source: string) {
    this.#source = source;
  }

  toString(): string {
    return this.#source;
  }
}
export type { Markup };

type Content = Markup | string | number | false | null | readonly Content[];

/** A template tag that escapes its values, for use in an element or a quoted attribute. */
export function markup(parts: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(String.raw({ raw: parts }, ...values.map(render)));
}

/** Marks the report's own script or style as safe. The build checks both for closing tags. */
export function trustedCode(source: string): Markup {
  return new Markup(source);
}

/** Serialises JSON for a `script` element, escaping any text that could close the element. */
export function embeddedJson(value: object): Markup {
  return new Markup(JSON.stringify(value).replaceAll('<', '\\u003c'));
}

function render(content: Content): string {
  if (content instanceof Markup) return content.toString();
  if (content === null || content === false) return '';
  if (typeof content === 'object') return content.map(render).join('');
  return plainText(String(content)).replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);
}
