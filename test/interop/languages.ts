import { execFileSync, spawn } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { buildSync } from 'esbuild';
import { onTestFinished } from 'vitest';
import { buildImage, generateClasses } from '../../scripts/stubs.js';
import { pythonTools } from '../../scripts/toolchains.js';

const ROOT = join(import.meta.dirname, '../..');
const BUILT = join(ROOT, '.cache/interop');
const PROTOS = join(import.meta.dirname, 'proto');

export interface Language {
  name: string;
  /** Builds its program. It throws if the toolchain is missing. */
  build(): void;
  /**
   * The command line of its interop program, which takes a command and a client id:
   * - `admin` creates and subscribes the client, and prints the type that it then has and why a second create fails.
   * - `publish` reads lines of protobuf JSON into the generated class, and publishes their encodings.
   * - `receive` empties the queue through the generated class, and prints lines of protobuf JSON.
   */
  interop(): string[];
}

function sh(program: string, ...args: string[]): void {
  try {
    execFileSync(program, args, { cwd: ROOT, stdio: 'pipe' });
  } catch (error) {
    throw new Error(
      error.code === 'ENOENT' ? `${program} is needed, but is not on PATH.` : `${error.message}\n${error.stdout}`,
      {
        cause: error,
      },
    );
  }
}

function emptied(folder: string): string {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  return folder;
}

/** The one example on bare stubs, as docs/languages.md builds it. */
export const stubExample = (program: 'publisher' | 'worker') => [
  process.execPath,
  `.cache/examples/ts-proto/${program}.js`,
];

function onNode(name: string, folder: string, generator: string): Language {
  const outfile = join(BUILT, `${folder}.js`);
  return {
    name,
    build() {
      generateClasses(generator, PROTOS, emptied(join(import.meta.dirname, folder, 'gen')));
      const entryPoints = [join(import.meta.dirname, folder, 'interop.ts')];
      buildSync({ entryPoints, outfile, bundle: true, packages: 'external', format: 'esm', platform: 'node' });
    },
    interop: () => [process.execPath, outfile],
  };
}

export function buildStubExample(): void {
  for (const project of ['tsconfig.types.json', 'examples/ts-proto']) sh('node_modules/.bin/tsc', '--project', project);
}

const go: Language = {
  name: 'Go',
  build() {
    generateClasses('go', PROTOS, emptied(join(import.meta.dirname, 'go/gen')));
    sh('go', '-C', 'test/interop/go', 'build', '-o', emptied(join(BUILT, 'go')), '.');
    // It can be checked only now that its classes exist.
    sh(process.execPath, 'scripts/lint-go.js', 'test/interop/go');
  },
  interop: () => [join(BUILT, 'go/interop')],
};

const PYTHON_PATH = join(BUILT, 'python');

const python: Language = {
  name: 'Python',
  build() {
    sh('python3', '--version');
    sh(join(pythonTools(), 'pip'), 'install', '--no-deps', '--target', emptied(PYTHON_PATH), './gen/python');
    generateClasses('python', PROTOS, PYTHON_PATH);
  },
  interop: () => ['env', `PYTHONPATH=${PYTHON_PATH}`, join(pythonTools(), 'python'), 'test/interop/python/interop.py'],
};

const CLASS_PATH = ['-cp', [join(BUILT, 'java'), 'clients/java/tests/target/lib/*'].join(delimiter)];
/** The programs are short, so starting fast matters more than running fast. */
const QUICK_START = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
const JAVA = ['java', ...QUICK_START, ...CLASS_PATH];
const MAVEN = ['env', `MAVEN_OPTS=${QUICK_START.join(' ')}`, 'mvn', '--quiet', '--batch-mode'] as const;

const java: Language = {
  name: 'Java',
  build() {
    // The suite of the clients runs the same build, and finds it done.
    sh(...MAVEN, '--file', 'clients/java', '-Ptests', '-DskipTests', 'install');
    const output = emptied(join(BUILT, 'java'));
    const protoc = ['gen/java/target/tools/protoc.exe', `--descriptor_set_in=${buildImage(PROTOS, BUILT)}`] as const;
    sh(...protoc, `--java_out=${output}`, 'everything.proto');
    sh('javac', ...CLASS_PATH, '-sourcepath', output, '-d', output, 'test/interop/java/Interop.java');
  },
  interop: () => [...JAVA, 'Interop'],
};

export const LANGUAGES = [
  onNode('TypeScript', 'typescript', 'ts'),
  onNode('ts-proto', 'ts-proto', 'ts-proto'),
  go,
  python,
  java,
];

/** Starts a program, which is killed when the test ends. `output` grows as it prints. */
export function start([program, ...args]: string[], env: Record<string, string>, input = '') {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('WAYBILL_'));
  const child = spawn(program, args, { cwd: ROOT, env: { ...Object.fromEntries(inherited), ...env } });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  child.stdin.on('error', () => {}).end(input);
  const ended = new Promise<typeof output & { status: number | null }>((resolve, reject) => {
    child.on('error', reject).on('close', (status) => resolve({ status, ...output }));
  });
  onTestFinished(async () => void (child.kill('SIGKILL'), await ended));
  return { output, ended };
}

/** Runs a program that must succeed, and returns the lines that it printed. */
export async function linesOf(command: string[], env: Record<string, string>, input?: string): Promise<string[]> {
  const { status, stdout, stderr } = await start(command, env, input).ended;
  if (status !== 0) throw new Error(`${command.join(' ')} ended with ${status}:\n${stderr}`);
  return stdout.split('\n').filter(Boolean);
}
