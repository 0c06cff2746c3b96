// Runs once before the tests, so that a missing program fails the run at once and says how to get it.
import * as programs from './programs.js';

export default function setup(project) {
  for (const name of ['redis', 'valkey', 'oldestRedis', 'envoy', 'promtool', 'chromium']) {
    project.provide(name, programs[`${name}Program`]());
  }
}
