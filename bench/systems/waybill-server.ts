import { join } from 'node:path';
import { connect, type Connection, type DialOptions } from '../../src/client/index.js';
import { CHECKOUT, Program } from '../kit/program.js';
import type { Bench } from '../kit/scenario.js';

/** Somewhere that the SDK can connect to. Each call makes a new connection. */
export interface Endpoint {
  connect(): Connection;
}

export interface ServerOptions {
  /** More flags for `waybill serve`. */
  args?: string[];
  env?: Record<string, string>;
  /** The data folder. Default: a new one. */
  folder?: string;
  /** The folder of the build to run. Default: this checkout. */
  root?: string;
}

/** `waybill serve` in a process of its own, with default settings, on a free port. */
export class WaybillServer implements Endpoint {
  private constructor(
    private readonly bench: Bench,
    readonly program: Program,
    readonly address: string,
    readonly folder: string,
  ) {}

  /** Resolves when it is ready. To restart one, kill its `program` and start another on its `folder`. */
  static async start(
    bench: Bench,
    { args = [], env, folder = bench.folder(), root = CHECKOUT }: ServerOptions = {},
  ): Promise<WaybillServer> {
    const flags = ['--data', folder, '--listen', '127.0.0.1:0', '--http', 'off', ...args];
    const program = new Program(
      bench,
      process.execPath,
      [join(root, 'dist/src/main/waybill.js'), 'serve', ...flags],
      env,
    );
    const [, address] = await program.printed(/^listening on (\S+)\n/m);
    return new WaybillServer(bench, program, address, folder);
  }

  connect(options?: DialOptions, target = this.address): Connection {
    const connection = connect(target, { credentials: {}, ...options });
    this.bench.defer(() => connection.close());
    return connection;
  }
}
