import { writeFileSync } from 'node:fs';
import { uploadMachine } from '../../dist/src/machine/upload-machine.js';
import { chartPage } from './chart.js';

writeFileSync('docs/chart.md', chartPage(uploadMachine));
