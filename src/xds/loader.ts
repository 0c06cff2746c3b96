// The process in which large versions are compiled.
import { handOver } from '../rules/sources/hand-over.js';
import { compileResources } from './resources.js';

await handOver(compileResources);
