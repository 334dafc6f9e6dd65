// How each language's stubs are made. Every generator is local and pinned.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { goTools, pythonTools, run } from './toolchains.js';

const ROOT = join(import.meta.dirname, '..');
const NODE_TOOLS = join(ROOT, 'node_modules/.bin');

/** Runs a program in the checkout, where it finds buf and the generators in `folders`. */
export function runWith(folders, program, args) {
  const PATH = [...folders, NODE_TOOLS, process.env.PATH].join(delimiter);
  run(program, args, { cwd: ROOT, env: { ...process.env, PATH } });
}

/** Python's generators are built into protoc, which reads buf's image here so that only buf parses the protos. */
export function generatePython(image, files, output) {
  const tools = pythonTools();
  mkdirSync(output, { recursive: true });
  const outputs = ['python_out=', 'grpc_python_out=', 'mypy_out=quiet:', 'mypy_grpc_out=quiet:'];
  const services = files.filter((file) => file.endsWith('_service.proto'));
  for (const kind of outputs) {
    const inputs = kind.includes('grpc') ? services : files;
    const args = ['-m', 'grpc_tools.protoc', `--descriptor_set_in=${image}`, `--${kind}${output}`, ...inputs];
    if (inputs.length > 0) runWith([tools], join(tools, 'python'), args);
  }
}

/** For each language: the folder that holds nothing but generated files, and how to write it below `root`. */
export const STUBS = {
  ts: {
    folder: 'gen/ts',
    generate: (root) => runWith([], 'buf', ['generate', '--output', root]),
  },
  go: {
    folder: 'gen/go/waybill',
    generate: (root) =>
      runWith([goTools()], 'buf', ['generate', '--template', 'gen/go/buf.gen.yaml', '--output', root]),
  },
  python: {
    folder: 'gen/python/waybill',
    generate(root) {
      const image = join(root, 'image.binpb');
      runWith([], 'buf', ['build', '--path', 'proto/waybill/v1', '--as-file-descriptor-set', '--output', image]);
      const files = readdirSync(join(ROOT, 'proto/waybill/v1')).map((file) => `waybill/v1/${file}`);
      generatePython(image, files, join(root, 'gen/python'));
      for (const marker of ['__init__.py', 'v1/__init__.py', 'py.typed']) {
        writeFileSync(join(root, this.folder, marker), '');
      }
    },
  },
};
