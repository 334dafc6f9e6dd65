// How each language's stubs and event classes are made. Every generator is local and pinned.
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, relative } from 'node:path';
import { goTools, pythonTools, run } from './toolchains.js';

const ROOT = join(import.meta.dirname, '..');

/** Runs a program in the checkout, where it finds buf and the generators in `folders`. */
export function runWith(folders, program, args) {
  const PATH = [...folders, join(ROOT, 'node_modules/.bin'), process.env.PATH].join(delimiter);
  run(program, args, { cwd: ROOT, env: { ...process.env, PATH } });
}

/** Python's generators are built into protoc, which reads buf's image here so that only buf parses the protos. */
function protocPython(image, files, plugins, output) {
  const tools = pythonTools();
  mkdirSync(output, { recursive: true });
  const flags = plugins.map((plugin) => `--${plugin}_out=${plugin.startsWith('mypy') ? 'quiet:' : ''}${output}`);
  runWith([tools], 'python', ['-m', 'grpc_tools.protoc', `--descriptor_set_in=${image}`, ...flags, ...files]);
}

function bufPlugin(folders, plugin, image, output) {
  const template = JSON.stringify({ version: 'v2', plugins: [{ ...plugin, out: output }] });
  runWith(folders, 'buf', ['generate', image, '--template', template]);
}

const TS_PROTO = {
  local: 'protoc-gen-ts_proto',
  strategy: 'all',
  opt: ['outputServices=grpc-js', 'forceLong=bigint', 'oneof=unions-value', 'env=node', 'importSuffix=.js'],
};

/**
 * For each language: `stubs` writes the API's below `root`, and `classes` those of event types. The two folders hold
 * nothing but generated files.
 */
export const LANGUAGES = {
  ts: {
    stubFolder: 'gen/ts',
    exampleFolder: 'examples/typescript/gen',
    stubs: (root) => runWith([], 'buf', ['generate', '--output', root]),
    classes: (image, output) => bufPlugin([], { local: 'protoc-gen-es', opt: 'target=ts' }, image, output),
  },
  'ts-proto': {
    stubFolder: 'gen/ts-proto',
    exampleFolder: 'examples/ts-proto/gen',
    stubs(root) {
      const image = join(root, 'public.binpb');
      const errors = ['status', 'error_details'].map(
        (name) => `node_modules/google-proto-files/google/rpc/${name}.proto`,
      );
      runWith([], 'buf', [
        'build',
        ...['proto/waybill/v1', ...errors].flatMap((path) => ['--path', path]),
        '--output',
        image,
      ]);
      bufPlugin([], TS_PROTO, image, join(root, 'gen/ts-proto'));
    },
    classes: (image, output) => bufPlugin([], TS_PROTO, image, output),
  },
  go: {
    stubFolder: 'gen/go/waybill',
    exampleFolder: 'examples/go/gen',
    stubs: (root) => runWith([goTools()], 'buf', ['generate', '--template', 'gen/go/buf.gen.yaml', '--output', root]),
    classes: (image, output) => bufPlugin([goTools()], { local: 'protoc-gen-go' }, image, output),
  },
  python: {
    stubFolder: 'gen/python/waybill',
    exampleFolder: 'examples/python/gen',
    stubs(root) {
      const [image, output] = [join(root, 'api.binpb'), join(root, 'gen/python')];
      runWith([], 'buf', ['build', '--path', 'proto/waybill/v1', '--output', image]);
      const files = readdirSync(join(ROOT, 'proto/waybill/v1')).map((file) => `waybill/v1/${file}`);
      const services = files.filter((file) => file.endsWith('_service.proto'));
      protocPython(image, files, ['python', 'mypy'], output);
      protocPython(image, services, ['grpc_python', 'mypy_grpc'], output);
      for (const marker of ['__init__.py', 'v1/__init__.py', 'py.typed'])
        writeFileSync(join(output, 'waybill', marker), '');
    },
    classes: (image, output, files) => protocPython(image, files, ['python', 'mypy'], output),
  },
};

/** Compiles a folder of files that `waybill type proto` wrote into a descriptor set. Returns its path. */
export function buildImage(protoFolder, outputFolder) {
  const image = join(outputFolder, 'types.binpb');
  // With a configuration of its own, buf does not take the folder for part of the API's workspace.
  runWith([], 'buf', [
    'build',
    '--config',
    JSON.stringify({ version: 'v2', modules: [{ path: relative(ROOT, protoFolder) }] }),
    '--output',
    image,
  ]);
  return image;
}

/** Generates a language's classes for such a folder. */
export function generateClasses(language, protoFolder, output) {
  const scratch = mkdtempSync(join(tmpdir(), 'waybill-classes-'));
  try {
    LANGUAGES[language].classes(buildImage(protoFolder, scratch), output, readdirSync(protoFolder));
  } finally {
    rmSync(scratch, { recursive: true });
  }
}
