import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { parseConfig } from '../../src/config/parse.js';
import { createCertificate } from '../support/certificate.js';
import { send } from '../support/client.js';
import { folderWith, launch } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith, locate } from '../support/needs.js';
import { freePort, service } from '../support/servers.js';

const RULES_FILE = resolve('deploy/prometheus-alerts.yml');
const { rules } = parse(readFileSync(RULES_FILE, 'utf8')).groups[0];
const dashboard = JSON.parse(readFileSync('deploy/grafana-dashboard.json', 'utf8'));

it("the Kubernetes manifest's config is valid, and fits its probes and its grace period", async () => {
  const [configMap, deployment] = parseAllDocuments(readFileSync('deploy/kubernetes.yml', 'utf8')).map((it) =>
    it.toJS(),
  );
  const { server } = parseConfig(parse(configMap.data['config.yml'])).settings;
  const pod = deployment.spec.template.spec;
  expect(pod.containers[0].ports.map(({ name, containerPort }) => [name, containerPort])).toEqual([
    ['http', server.listen!.port],
    ['admin', server.admin_listen!.port],
  ]);
  expect(pod.terminationGracePeriodSeconds * 1000).toBeGreaterThan(
    server.shutdown_delay + server.shutdown_timeout,
  );
});

describeWith(['prometheus', 'promtool'], 'with real Prometheus', () => {
  /** For each alert: series that stand still or rise by the minute, as they are when well and when ill. */
  const STORIES = {
    MeldgateDown: { 'up{job="meldgate"}': ['1+0', '0+0'] },
    MeldgateErrors: {
      'meldgate_requests_total{status="200"}': ['0+100', '0+100'],
      'meldgate_requests_total{status="502"}': ['0+1', '0+20'],
    },
    MeldgateSlow: {
      'meldgate_request_duration_seconds_bucket{le="2.5"}': ['0+99', '0+50'],
      'meldgate_request_duration_seconds_bucket{le="10"}': ['0+100', '0+100'],
      'meldgate_request_duration_seconds_bucket{le="+Inf"}': ['0+100', '0+100'],
    },
    MeldgateServiceDown: { meldgate_endpoint_instances_up: ['1+0', '0+0'] },
    MeldgateIncompleteAnswers: {
      meldgate_requests_total: ['0+100', '0+100'],
      meldgate_incomplete_answers_total: ['0+1', '0+20'],
    },
    MeldgateShedding: { meldgate_shed_requests_total: ['0+1', '0+60'] },
    MeldgateStoreDown: { meldgate_store_up: ['1+0', '0+0'] },
    MeldgateReloadFailed: { meldgate_reload_failures_total: ['3+0', '3+1'] },
    MeldgateWorkerFrozen: { 'meldgate_workers{state="silent"}': ['0+0', '1+0'] },
    MeldgateCertificateExpiring: {
      meldgate_certificate_expiry_timestamp_seconds: ['2000000+0', '1000000+0'],
    },
  };

  it('each alert fires when things are ill, and only then', () => {
    const tests = rules.flatMap(({ alert }) =>
      [0, 1].map((isIll) => ({
        interval: '1m',
        input_series: Object.entries<string[]>(STORIES[alert]).map(([series, values]) => ({
          series,
          values: `${values[isIll]}x20`,
        })),
        promql_expr_test: [
          {
            expr: `count(ALERTS{alertname="${alert}", alertstate="firing"})`,
            eval_time: '20m',
            exp_samples: isIll ? [{ labels: '{}', value: 1 }] : [],
          },
        ],
      })),
    );
    const cwd = folderWith({ 'tests.yml': JSON.stringify({ rule_files: [RULES_FILE], tests }) });
    const promtool = (...args: string[]) =>
      execFileSync(locate('promtool')!, args, { cwd, encoding: 'utf8' });
    expect(promtool('check', 'rules', RULES_FILE)).toContain(`SUCCESS: ${rules.length} rules found`);
    expect(promtool('test', 'rules', 'tests.yml')).toContain('SUCCESS');
  });

  it(
    "every dashboard query and every alert's metric has data from a running gateway",
    { timeout: 90_000 },
    async () => {
      const { cert, key } = await createCertificate();
      const upstream = await service(
        (_seen, response) => void response.setHeader('cache-control', 'max-age=60'),
      );
      const [admin, port] = [`127.0.0.1:${await freePort()}`, await freePort()];
      const tls = { enable_ssl: true, tls_pem: { cert_chain: cert, private_key: key } };
      const folder = folderWith({
        'config.yml': JSON.stringify({
          server: { listen: '127.0.0.1:0', admin_listen: admin, workers: 2, ...tls },
          routes: [{ name: 'site', upstream: upstream.url, cache: {} }],
        }),
        'prometheus.yml': JSON.stringify({
          global: { scrape_interval: '1s', evaluation_interval: '1s' },
          rule_files: [RULES_FILE],
          scrape_configs: [{ job_name: 'meldgate', static_configs: [{ targets: [admin] }] }],
        }),
      });
      const gateway = launch([], { cwd: folder });
      const flags = [
        `--config.file=${join(folder, 'prometheus.yml')}`,
        `--storage.tsdb.path=${join(folder, 'data')}`,
      ];
      await startDaemon(locate('prometheus')!, [...flags, `--web.listen-address=127.0.0.1:${port}`], port);
      await gateway.printed(/admin listening/);
      const [url] = await gateway.printed(/https:\/\/127\.0\.0\.1:\d+/);
      expect((await send(url, { ca: cert })).status).toBe(200);

      const api = async (path: string) => (await send(`http://127.0.0.1:${port}/api/v1/${path}`)).json().data;
      const queries: string[] = [
        ...dashboard.panels
          .flatMap(({ targets }) => targets)
          .map(({ expr }) => expr.replaceAll('$job', 'meldgate').replaceAll('$__rate_interval', '1m')),
        ...rules.flatMap(({ expr }) => expr.match(/\b(?:up|meldgate_\w+)\b/g)),
        dashboard.templating.list[1].query.replace(/label_values\((\w+), job\)/, '$1'),
      ];
      const withoutData = async () => {
        const results = await Promise.all(
          queries.map((query) => api(`query?query=${encodeURIComponent(query)}`)),
        );
        return queries.filter((_query, index) => !results[index]?.result.length);
      };
      await expect.poll(withoutData, { timeout: 40_000, interval: 500 }).toEqual([]);
      expect((await api('rules')).groups[0].rules.map(({ health }) => health)).toEqual(rules.map(() => 'ok'));
      const expiry = (await api('query?query=meldgate_certificate_expiry_timestamp_seconds')).result[0]
        .value[1];
      expect(expiry * 1000).toBe(Date.parse(new X509Certificate(cert).validTo));
    },
  );
});
