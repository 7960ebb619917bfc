// `npm run docs:api` writes docs/api/. With --check, it fails if that is stale. It always
// fails if a public signature uses a type that users cannot import.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import ts from 'typescript';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const checks = process.argv.includes('--check');
const mainExports = exportedNames(exports['.'].types);

for (const [entry, { types }] of Object.entries(exports)) {
  if (!types) continue;
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve(),
      mainEntryPointFilePath: resolve(types),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', types: ['node'], skipLibCheck: true },
          files: [resolve(types)],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: entry === '.' ? 'waybill' : entry.slice(2),
        reportFolder: resolve('docs/api'),
        reportTempFolder: resolve('.cache/api'),
        // The other entry points use types of the main one, and their reports show those too.
        includeForgottenExports: true,
      },
      messages: {
        extractorMessageReporting: {
          default: { logLevel: 'none' },
          'ae-forgotten-export': { logLevel: 'error', addToApiReportFile: false },
        },
        tsdocMessageReporting: { default: { logLevel: 'none' } },
      },
    },
  });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: !checks,
    messageCallback(message) {
      if (message.messageId !== 'ae-forgotten-export' || entry === '.') return;
      // The extractor adds a suffix to a name that is also a global, as in `History_2`.
      const name = /"(\w+?)(?:_\d+)?"/.exec(message.text)?.[1];
      if (mainExports.has(name)) message.logLevel = 'none';
    },
  });
  if (!succeeded) process.exitCode = 1;
}

function exportedNames(path) {
  const file = ts.createSourceFile(path, readFileSync(path, 'utf8'), ts.ScriptTarget.Latest);
  const specifiers = file.statements
    .filter(ts.isExportDeclaration)
    .flatMap(({ exportClause }) => exportClause?.elements ?? []);
  return new Set(specifiers.map(({ name, propertyName }) => (propertyName ?? name).text));
}
