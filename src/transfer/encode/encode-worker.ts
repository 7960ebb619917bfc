import { serveJobs } from '../../workers/serve-jobs.js';
import { encodeJobs } from './jobs.js';

serveJobs(encodeJobs);
