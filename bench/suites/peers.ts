// Compares weir with other services: calls a second in each tier, then latency and CPU at a steady rate.
import { writeFileSync } from 'node:fs';
import { barChart } from '../chart.js';
import { percentile, type Load } from '../load.js';
import { figure, printTable } from '../report.js';
import { weir, type Running } from '../services.js';
import { insist, TIERS, type Suite } from '../suite.js';
import { inTurns, TURN_SECONDS } from '../turns.js';

const STEADY_RATE = 3000;

type Capacity = Record<'perSecond' | 'serviceUs' | 'redisUs' | 'residentMiB', number>;

async function capacityOf(load: Load, { program }: Running): Promise<Capacity> {
  const { perSecond, serviceUs, redisUs, refused } = await load.flood(TURN_SECONDS);
  insist(refused === 0, 'calls were refused under a limit that is never reached');
  return { perSecond, serviceUs, redisUs, residentMiB: program.residentBytes() / 2 ** 20 };
}

export const throughput: Suite = async (plan) => {
  const services = TIERS.flatMap((tier) => [weir(tier), ...plan.others.filter((other) => other.tier === tier)]);
  const results: Capacity[] = [];
  for (const tier of TIERS) {
    const ofTier = services.filter((service) => service.tier === tier);
    results.push(...(await inTurns(`throughput, ${tier}`, ofTier, plan, capacityOf)));
  }
  const rows = services.map(({ name, tier }, index) => {
    const { perSecond, serviceUs, redisUs, residentMiB } = results[index]!;
    const ours = results[services.findIndex((each) => each.tier === tier)]!.perSecond;
    const ratio = name === 'weir' ? '' : `${(ours / perSecond).toFixed(1)} ×`;
    return [
      tier,
      name,
      figure(perSecond),
      ratio,
      figure(serviceUs, 'µs'),
      `${redisUs.toFixed(1)} µs`,
      figure(residentMiB, 'MiB'),
    ];
  });
  const head = ['Tier', 'Service', 'Calls a second', 'weir is', 'CPU per call', "Redis's", 'Resident'];
  printTable('Throughput on one core', head, rows);
  if (plan.chartFile === undefined) return;
  const bars = services.map(({ name, tier }, i) => ({
    group: tier,
    name,
    value: results[i]!.perSecond,
    highlighted: name === 'weir',
  }));
  writeFileSync(plan.chartFile, barChart('Calls a second on one core', bars));
};

export const latency: Suite = async (plan) => {
  const noWait = { ...weir('strict', { flags: ['--gather-wait', '0'] }), name: 'weir with `--gather-wait 0`' };
  const services = [weir('strict'), noWait, ...plan.others.filter(({ tier }) => tier === 'strict')];
  const results = await inTurns('latency', services, plan, async (load) => {
    const { latenciesMs, serviceUs, redisUs } = await load.steady(STEADY_RATE, TURN_SECONDS);
    return { p50: percentile(latenciesMs, 0.5), p99: percentile(latenciesMs, 0.99), cpuUs: serviceUs + redisUs };
  });
  const ours = results[0]!;
  const rows = results.map(({ p50, p99, cpuUs }, index) => {
    const ratio = (own: number, other: number): string => (index === 0 ? '' : `${(own / other).toFixed(2)} ×`);
    const times = [p50, p99].map((ms) => `${ms.toFixed(2)} ms`);
    return [services[index]!.name, ...times, ratio(ours.p99, p99), figure(cpuUs, 'µs'), ratio(ours.cpuUs, cpuUs)];
  });
  const head = ['Service', 'p50', 'p99', "weir's p99 is", 'CPU per call, with Redis', "weir's CPU is"];
  printTable(`At a steady ${figure(STEADY_RATE)} strict calls a second`, head, rows);
};
