// `npm run docs:api` writes docs/api/. With --check, it fails if that is stale.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const checks = process.argv.includes('--check');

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
        // A type that an export refers to is a promise too, named or not.
        includeForgottenExports: true,
      },
      messages: {
        extractorMessageReporting: { default: { logLevel: 'none' } },
        tsdocMessageReporting: { default: { logLevel: 'none' } },
      },
    },
  });
  const { succeeded } = Extractor.invoke(config, { localBuild: !checks });
  if (!succeeded) process.exitCode = 1;
}
