import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { parse } from 'yaml';

export const compose = parse(readFileSync(new URL('../../docker-compose.yml', import.meta.url), 'utf8'));

export function dockerAnswers() {
  return spawnSync('docker', ['info'], { stdio: 'ignore', timeout: 10_000 }).status === 0;
}

/** Starts one service of docker-compose.yml, on a free port of loopback. */
export async function startContainer(name: string, urlAt: (place: string) => string) {
  const { GenericContainer, Wait } = await import('testcontainers');
  const { image, command = [], environment, ports, healthcheck } = compose.services[name];
  const port = Number(ports[0].split(':').at(-1));

  class LoopbackContainer extends GenericContainer {
    protected override async beforeContainerCreated() {
      this.hostConfig.PortBindings = { [`${port}/tcp`]: [{ HostIp: '127.0.0.1', HostPort: '0' }] };
    }
  }

  const probe = healthcheck.test.slice(1).map((word) => `'${word}'`);
  const container = await new LoopbackContainer(image)
    .withCommand(command)
    .withEnvironment(environment)
    .withExposedPorts(port)
    .withHealthCheck({ test: ['CMD-SHELL', probe.join(' ')], interval: 2000, retries: 150 })
    .withWaitStrategy(Wait.forHealthCheck())
    .withStartupTimeout(300_000)
    .start();
  return { url: urlAt(`127.0.0.1:${container.getMappedPort(port)}`), destroy: () => container.stop() };
}
