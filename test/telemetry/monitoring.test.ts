import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { authority } from '../support/certificates.js';
import { startRedis } from '../support/redis.js';
import { perHour, request, rulesText } from '../support/rules.js';
import { folderWith, run } from '../support/scope.js';
import { startWeir } from '../support/weir.js';
import { promtoolProgram } from '../support/programs.js';

const PROMTOOL = promtoolProgram();

const ALERTS = resolve('deploy/monitoring/alerts.yaml');
const alerts = parse(readFileSync(ALERTS, 'utf8')).groups[0].rules;
const queries = JSON.parse(readFileSync('deploy/monitoring/dashboard.json', 'utf8')).panels.flatMap(({ targets }) =>
  targets.map(({ expr }) => expr),
);
const RULES = [
  { name: 'a "quoted"\\ name', labels: { user: '' }, limit: perHour(1) },
  { name: 'trial', labels: { trial: '' }, limit: perHour(0), shadow: true },
];

const post = (weir, body) => fetch(`http://${weir.http}/json`, { method: 'POST', body: JSON.stringify(body) });
const seriesOf = async (weir) => (await (await weir.get('/metrics')).text()).match(/^weir_.*(?= \S+$)/gm);
const promtool = (args, files) => run(PROMTOOL, args, { cwd: folderWith(files) });

let text;
beforeAll(async () => {
  const { cert, key } = authority().issue('weir.test');
  const weir = await startWeir(RULES, {
    redis: await startRedis(),
    args: ['--old-metric-names=false', '--grpc-tls-cert', cert, '--grpc-tls-key', key],
  });
  await post(weir, request({ user: 'a' }, { trial: 'a' }, { other: 'a' }));
  text = await (await weir.get('/metrics')).text();
});

test('the metrics pass promtool', () => {
  expect(execFileSync(PROMTOOL, ['check', 'metrics'], { input: text, encoding: 'utf8' })).toBe('');
});

test('by default, evictions are under their old name too', async () => {
  const weir = await startWeir(RULES, { args: ['--max-counters', '1'] });
  await post(weir, request({ user: 'a' }));
  await post(weir, request({ user: 'b' }));
  expect([await weir.metric('weir_evictions_total'), await weir.metric('weir_counter_evictions_total')]).toEqual([
    1, 1,
  ]);
});

test('every metric is in the reference, and every metric and label that the alerts and the dashboard use exists', () => {
  const reference = readFileSync('docs/metrics.md', 'utf8');
  expect(text.match(/(?<=^# TYPE )\S+/gm).filter((name) => !reference.includes(`\`${name}\``))).toEqual([]);
  for (const query of [...queries, ...alerts.map(({ expr }) => expr)]) {
    const lines = query
      .match(/weir_\w+/g)
      .map((name) => text.match(new RegExp(`^${name}[{ ].*`, 'gm'))?.join() ?? `no ${name}`);
    expect(
      lines.filter((line) => line.startsWith('no ')),
      query,
    ).toEqual([]);
    const grouped = [...query.matchAll(/(?:by|without|ignoring) \(([^)]*)\)/g)].flatMap(([, names]) =>
      names.split(', ').map((name) => `${name}=`),
    );
    const chosen = [...query.matchAll(/(\w+)!?=("\w+")/g)].map(([, name, value]) => `${name}=${value}`);
    expect(
      [...grouped, ...chosen].filter((label) => !lines.join().includes(label)),
      query,
    ).toEqual([]);
  }
});

test("the dashboard's queries are PromQL", async () => {
  const rules = queries.map((query, i) => ({
    record: `panel:q${i}`,
    expr: query.replaceAll('$__rate_interval', '1m').replaceAll('$instance', '.*'),
  }));
  const { code, stderr } = await promtool(['check', 'rules', 'rules.yaml'], {
    'rules.yaml': stringify({ groups: [{ name: 'dashboard', rules }] }),
  });
  expect([code, stderr]).toEqual([0, '']);
});

test('each alert fires on its own fault, and none on a healthy replica', async () => {
  const healthy = {
    weir_redis_up: '1x80',
    'weir_verdicts_without_redis_total{cause="outage"}': '7x80',
    'weir_verdicts_without_redis_total{cause="deadline"}': '0+1x80',
    'weir_verdicts_without_redis_total{cause="flood"}': '0+900x80',
    weir_late_answers_total: '0+1x80',
    weir_rules_last_reload_successful: '1x80',
    weir_rules_loaded: '1x80',
    'weir_rules{version="a"}': '3x80',
    weir_rules_source_up: '1x80',
    weir_unknown_domain_calls_total: '2x80',
    'weir_calls_total{result="invalid"}': '0+1x80',
    'weir_decision_duration_seconds_bucket{le="0.01"}': '0+1000x80',
    'weir_decision_duration_seconds_bucket{le="0.02"}': '0+1000x80',
    'weir_decision_duration_seconds_bucket{le="+Inf"}': '0+1000x80',
    weir_sync_lag_seconds: '0.1x80',
    weir_evictions_total: '5x80',
    'weir_calls_total{result="ok"}': '0+1000x80',
    'weir_calls_total{result="shed"}': '0+1x80',
    weir_tls_last_reload_successful: '1x80',
    weir_tls_certificate_expiry_timestamp_seconds: '90000x80',
  };
  const faults = [
    [undefined, {}],
    ['WeirRedisFallback', { weir_redis_up: '0x80' }],
    ['WeirRedisFallback', { 'weir_verdicts_without_redis_total{cause="outage"}': '0+1x80' }],
    ['WeirRedisTooSlow', { 'weir_verdicts_without_redis_total{cause="deadline"}': '0+100x80' }],
    ['WeirLateAnswers', { weir_late_answers_total: '0+100x80' }],
    ['WeirReloadFailing', { weir_rules_last_reload_successful: '0x80' }],
    ['WeirNoRules', { weir_rules_loaded: '0x80' }],
    ['WeirNoRules', { 'weir_rules{version="a"}': '0x80' }],
    ['WeirRulesSourceDown', { weir_rules_source_up: '0x80' }],
    ['WeirCallsFailing', { 'weir_calls_total{result="invalid"}': '0+100x80' }],
    ['WeirCallsFailing', { 'weir_calls_total{result="unavailable"}': '0+100x80' }],
    ['WeirUnknownDomain', { weir_unknown_domain_calls_total: '0+1x80' }],
    ['WeirSlow', { 'weir_decision_duration_seconds_bucket{le="0.01"}': '0+900x80' }],
    ['WeirSyncLag', { weir_sync_lag_seconds: '0+15x80' }],
    ['WeirEvictions', { weir_evictions_total: '0+3x80' }],
    ['WeirShedding', { 'weir_calls_total{result="shed"}': '0+100x80' }],
    ['WeirCertificate', { weir_tls_last_reload_successful: '0x80' }],
    ['WeirCertificate', { weir_tls_certificate_expiry_timestamp_seconds: '2000x80' }],
  ];
  expect(new Set(faults.slice(1).map(([name]) => name))).toEqual(new Set(alerts.map(({ alert }) => alert)));
  const tests = faults.map(([name, fault]) => ({
    interval: '15s',
    input_series: Object.entries({ ...healthy, ...fault }).map(([series, values]) => ({ series, values })),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: '18m',
        exp_samples: name ? [{ labels: `{alertname="${name}"}`, value: 1 }] : [],
      },
    ],
  }));
  const { code, stdout, stderr } = await promtool(['test', 'rules', 'test.yaml'], {
    'test.yaml': stringify({ rule_files: [ALERTS], tests }),
  });
  expect(code, stdout + stderr).toBe(0);
  const runbook = readFileSync('docs/runbook.md', 'utf8');
  expect(alerts.filter(({ alert }) => !runbook.includes(alert))).toEqual([]);
});

test('series do not grow with callers, unknown domains or overrides, and go with their rule', async () => {
  const folder = folderWith({ 'rules.yaml': rulesText(RULES) });
  const weir = await startWeir(folder);
  const callAs = async (i) => {
    const overridden = request({ [`key${i}`]: `${i}` });
    overridden.descriptors[0].limit = { requestsPerUnit: i, unit: 'HOUR' };
    for (const body of [request({ user: `${i}` }, { trial: `${i}` }), { ...overridden, domain: `d${i}` }, overridden])
      await post(weir, body);
  };
  await callAs(0);
  const before = await seriesOf(weir);
  for (let i = 1; i < 30; i++) await callAs(i);
  expect(await seriesOf(weir)).toEqual(before);

  writeFileSync(join(folder, 'rules.yaml'), rulesText(RULES.slice(0, 1)));
  const ofRules = async () => (await seriesOf(weir)).filter((series) => series.includes('rule='));
  await expect.poll(ofRules).toEqual(before.filter((series) => series.includes('rule=') && !series.includes('trial')));
});
