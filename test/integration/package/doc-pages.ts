import { readdirSync, readFileSync } from 'node:fs';

const paths = [
  'README.md',
  'CHANGELOG.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

/** Each page, with its commands (`sh` fences) and its programs (`ts` fences), in order. */
export const PAGES = paths.map((path) => {
  const text = readFileSync(path, 'utf8');
  const fences = (language) =>
    [...text.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\`$`, 'gms'))].map(
      ([, code]) => code,
    );
  return { path, text, commands: fences('sh'), programs: fences('ts') };
});

/** What a program says that it prints: the comment after each `console.log`. */
export function promisedLines(program) {
  return [...program.matchAll(/console\.log\(.*; \/\/ (.*)$/gm)].map(([, line]) => line);
}
