import { open as openDescriptor } from 'node:fs';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { addAbortSignal, type Readable } from 'node:stream';
import { promisify } from 'node:util';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import { KiB } from '../../base/limits.js';

const CHUNK_BYTES = 64 * KiB;
const FAULTS: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder',
};

/** A file that a command was given, or its standard input. */
export interface Input {
  /** For messages. */
  readonly name: string;
  /** Undefined for a pipe or a terminal, which can be read only once. */
  readonly size: number | undefined;
  /** From the start. What is appended to a file after it was opened is left out, so that each reading sees the same. */
  read(signal?: AbortSignal): AsyncIterable<Buffer>;
  close(): Promise<void>;
}

/** @param path Undefined or `-`: standard input. */
export async function openInput(path: string | undefined, stdin: Readable): Promise<Input> {
  if (path === undefined || path === '-') {
    return { name: 'stdin', size: undefined, read: (signal) => bytesOf(stdin, signal), close: () => Promise.resolve() };
  }
  const refuse = (error: NodeJS.ErrnoException): never => {
    throw unreadable(path, FAULTS[error.code ?? ''] ?? messageOf(error));
  };
  if ((await stat(path).catch(refuse)).isFIFO()) return openPipe(path).catch(refuse);
  const handle = await open(path).catch(refuse);
  const stats = await handle.stat();
  if (stats.isDirectory()) {
    await handle.close();
    throw unreadable(path, FAULTS.EISDIR!);
  }
  const size = stats.isFile() ? stats.size : undefined;
  return {
    name: path,
    size,
    read: (signal) =>
      size === undefined ? bytesOf(handle.createReadStream(), signal) : chunksOf(handle, size, signal),
    close: () => handle.close(),
  };
}

/** Read as a file, a quiet pipe would block a thread, and the command could not end until its writer did. */
async function openPipe(path: string): Promise<Input> {
  const pipe = new Socket({ fd: await promisify(openDescriptor)(path, 'r'), writable: false });
  return {
    name: path,
    size: undefined,
    read: (signal) => bytesOf(pipe, signal),
    close: () => Promise.resolve(void pipe.destroy()),
  };
}

async function* bytesOf(stream: Readable, signal: AbortSignal | undefined): AsyncGenerator<Buffer> {
  if (signal) addAbortSignal(signal, stream);
  for await (const chunk of stream as AsyncIterable<Buffer | string>) yield Buffer.from(chunk);
}

async function* chunksOf(handle: FileHandle, size: number, signal: AbortSignal | undefined): AsyncGenerator<Buffer> {
  for (let position = 0; position < size;) {
    signal?.throwIfAborted();
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(Math.min(CHUNK_BYTES, size - position)), { position });
    if (bytesRead === 0) throw new WaybillError('INVALID_ARGUMENT', 'The file was cut short while it was being read.');
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

function unreadable(path: string, fault: string): WaybillError {
  return new WaybillError('FILE_NOT_FOUND', `Cannot read ${quote(path)}: ${fault}.`, { file: path });
}
