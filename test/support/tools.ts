// Runs once before the tests, so that a missing program fails the run at once and says how to get it.
import { envoyProgram, oldestRedisProgram, redisProgram, valkeyProgram } from './programs.js';

export default function setup(project) {
  project.provide('redis', redisProgram());
  project.provide('valkey', valkeyProgram());
  project.provide('oldestRedis', oldestRedisProgram());
  project.provide('envoy', envoyProgram());
}
