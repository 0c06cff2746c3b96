import { Redis } from 'ioredis';
import { redisProgram } from '../test/support/programs.js';
import { freePorts, HOST, Program } from './processes.js';

export class RedisServer {
  private constructor(
    readonly program: Program,
    readonly address: string,
    readonly client: Redis,
  ) {}

  static async start(): Promise<RedisServer> {
    const [port] = (await freePorts(1)) as [number];
    const command = [redisProgram(), '--bind', HOST, '--port', `${port}`, '--save', ''];
    return new RedisServer(
      await Program.start({ command, port, core: 'rest' }),
      `${HOST}:${port}`,
      new Redis(port, HOST),
    );
  }

  /** One line of INFO, from after its name. */
  async info(name: string): Promise<string> {
    return new RegExp(`^${name}:(.*?)\\r?$`, 'm').exec(await this.client.info('everything'))?.[1] ?? '';
  }

  async stop(): Promise<void> {
    this.client.disconnect();
    await this.program.stop();
  }
}
