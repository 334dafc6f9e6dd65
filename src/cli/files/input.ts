import { open as openDescriptor } from 'node:fs';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { addAbortSignal, type Readable } from 'node:stream';
import { promisify, TextDecoder } from 'node:util';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import { KiB, LIMITS, MiB } from '../../base/limits.js';

const CHUNK_BYTES = 64 * KiB;
/** By the first byte of its mark, with which no UTF-8 starts. */
const UTF_16: Partial<Record<number, string>> = { 0xff: 'utf-16le', 0xfe: 'utf-16be' };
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

/** Bytes that are not text. The lines before them have been given out, so the reader can say where they are. */
export class BadText extends Error {}

/** The text of UTF-8, or of UTF-16 with a byte order mark, a line at a time. Nothing is replaced or guessed. */
export async function* textOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Iterable<string>> {
  let decoder: TextDecoder | undefined;
  function* decode(bytes: Buffer, stream: boolean): Generator<string> {
    decoder ??= new TextDecoder(UTF_16[bytes[0]] ?? 'utf-8', { fatal: true });
    try {
      for (let start = 0, end = -1; end < bytes.length; start = end) {
        end = bytes.indexOf('\n', start) + 1 || bytes.length;
        if (bytes[end] === 0) end++;
        yield decoder.decode(bytes.subarray(start, end), { stream });
      }
    } catch {
      throw new BadText(
        `This is not ${decoder.encoding.toUpperCase()} text. If the file is Latin-1 or the like, save it as UTF-8. If it is compressed, unpack it.`,
      );
    }
  }
  for await (const chunk of chunks) if (chunk.length > 0) yield decode(chunk, true);
  yield decode(Buffer.alloc(0), false);
}

/** All of a file that is not a stream of events. */
export async function readWhole(input: Input): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of input.read()) {
    chunks.push(chunk);
    if ((bytes += chunk.length) <= LIMITS.configBytes) continue;
    throw new WaybillError('LIMIT_EXCEEDED', `${quote(input.name)} is larger than ${LIMITS.configBytes / MiB} MiB.`);
  }
  return Buffer.concat(chunks);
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
