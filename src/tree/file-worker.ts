import { serveJobs } from '../workers/serve-jobs.js';
import { fileJobs } from './disk/file-jobs.js';

serveJobs(fileJobs);
