import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { quote, WaybillError } from '../../base/errors.js';
import { isWellKnown } from '../../schema/descriptor-set.js';
import { readConfigFile } from './config-file.js';

const COMMENT_OR_STRING = /\/\/[^\r\n]*|\/\*[^]*?\*\/|("(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')/g;
const IMPORT = /\bimport\s*(?:public|weak|option)?\s*["']([^"']+)["']/g;
const OUTPUT = 'descriptors.binpb';

/** A descriptor set, and the name in it of the file that was asked for. */
export interface Compiled {
  readonly descriptorSet: Buffer;
  readonly fileName: string;
}

/**
 * Compiles a .proto file with `buf`, or else `protoc`. Its imports are looked for in `importPaths`, then in its folder and
 * those above. The compiler gets copies of only those files, so that its neighbours cannot clash with it.
 */
export async function compileProto(path: string, importPaths: readonly string[] = []): Promise<Compiled> {
  const text = await readText(path);
  const above = foldersAbove(path);
  const roots = [...importPaths.map((folder) => resolve(folder)), ...above];
  const fileName = relative(rootOf(text, above, roots), resolve(path)).replaceAll(sep, '/');
  const sources = new Map([[fileName, text]]);
  const missing: string[] = [];
  for (const source of sources.values()) {
    for (const name of importsOf(source).filter((each) => !sources.has(each))) {
      const root = roots.find((folder) => existsSync(join(folder, name)));
      if (root) sources.set(name, await readText(join(root, name)));
      else if (!name.startsWith('google/protobuf/')) missing.push(name);
    }
  }
  const folder = await mkdtemp(join(tmpdir(), 'waybill-proto-'));
  try {
    const output = join(folder, OUTPUT);
    const build = ['build', '--as-file-descriptor-set', '--exclude-source-info', '-o', output];
    if (missing.length > 0) {
      // A buf module may have dependencies that only buf can find.
      const isModule = above.some((each) => existsSync(join(each, 'buf.yaml')));
      if (!isModule || !(await run(path, 'buf', [...build, resolve(path)], folder))) throw notFound(path, missing[0]);
    } else {
      for (const [name, source] of sources) {
        await mkdir(dirname(join(folder, name)), { recursive: true });
        await writeFile(join(folder, name), source);
      }
      const protoc = ['-I.', '--include_imports', `--descriptor_set_out=${output}`, `./${fileName}`];
      if (!(await run(path, 'buf', build, folder)) && !(await run(path, 'protoc', protoc, folder)))
        throw noCompiler(path);
    }
    return { descriptorSet: await readFile(output), fileName };
  } finally {
    await rm(folder, { recursive: true });
  }
}

/** Compilers take only UTF-8, and only a line feed ends a comment for them. */
async function readText(path: string): Promise<string> {
  return (await readConfigFile(path, Readable.from([]))).text.replace(/\r\n?/g, '\n');
}

function importsOf(text: string): string[] {
  const names = [...text.replace(COMMENT_OR_STRING, '$1').matchAll(IMPORT)].map(([, name]) => name);
  // A path that leaves its root is for the compiler to refuse.
  return names.filter((name) => !isWellKnown(name) && !/^\/|\\|:|(^|\/)\.\.(\/|$)/.test(name));
}

/** The nearest first. */
function foldersAbove(path: string): string[] {
  const folders = [dirname(resolve(path))];
  while (basename(folders.at(-1)!) !== '') folders.push(dirname(folders.at(-1)!));
  return folders;
}

/** The folder by which other files would import this one: where its imports are, or where its package's folders start. */
function rootOf(text: string, above: string[], roots: string[]): string {
  const found = importsOf(text).map((name) => roots.find((folder) => existsSync(join(folder, name))));
  const scopes = /^\s*package\s+([\w.]+)/m.exec(text)?.[1].split('.') ?? [];
  const byPackage = above[0].endsWith(sep + scopes.join(sep)) ? above[scopes.length] : undefined;
  const given = roots.slice(0, -above.length);
  return [...given, ...found].find((folder) => folder && above.includes(folder)) ?? byPackage ?? above[0];
}

/** False if the program is not on the PATH. */
async function run(path: string, program: string, args: string[], cwd: string): Promise<boolean> {
  try {
    await promisify(execFile)(program, args, { cwd });
    return true;
  } catch (error) {
    const { code, stderr, message } = error as NodeJS.ErrnoException & { stderr?: string };
    if (code === 'ENOENT') return false;
    const faults = (stderr?.trim() || message).split('\n').slice(0, 20).join('\n');
    throw new WaybillError('INVALID_EVENT_TYPE', `${program} cannot compile ${quote(path)}:\n${faults}`, {
      file: path,
    });
  }
}

function notFound(path: string, name: string): WaybillError {
  const fault = `${quote(path)} needs ${quote(name)}, which is neither in its folder nor in one above`;
  return new WaybillError('FILE_NOT_FOUND', `${fault}. Name the folder that has it with --proto-path.`, { file: name });
}

function noCompiler(path: string): WaybillError {
  const fault = `To read ${quote(path)}, buf or protoc must be on the PATH, and neither is`;
  return new WaybillError('FILE_NOT_FOUND', `${fault}. Install one, or give a descriptor set.`, { file: path });
}
