import { serveJobs } from '../workers/serve-jobs.js';
import { fileJobs } from './file-jobs.js';

serveJobs(fileJobs);
