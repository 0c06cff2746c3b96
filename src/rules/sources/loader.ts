// The process in which rule files are loaded again.
import { handOver } from './hand-over.js';
import { loadFiles } from './load-files.js';

await handOver(loadFiles);
