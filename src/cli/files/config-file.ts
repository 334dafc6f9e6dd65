import type { Readable } from 'node:stream';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS, MiB } from '../../base/limits.js';
import { BadText, openInput, textOf } from './input.js';

/** The whole text of a configuration file, or of standard input if the path is `-`. */
export async function readConfigFile(path: string, stdin: Readable): Promise<{ name: string; text: string }> {
  const input = await openInput(path, stdin);
  const { name } = input;
  const pieces: string[] = [];
  let bytes = 0;
  try {
    for await (const lines of textOf(input.read())) {
      for (const line of lines) {
        pieces.push(line);
        bytes += Buffer.byteLength(line);
      }
      if (bytes <= LIMITS.configBytes) continue;
      const fault = `${quote(name)} is larger than ${LIMITS.configBytes / MiB} MiB, the limit for a configuration file.`;
      throw new WaybillError('LIMIT_EXCEEDED', `${fault} Split it.`, { file: name });
    }
    return { name, text: pieces.join('') };
  } catch (error) {
    if (!(error instanceof BadText)) throw error;
    const lines = pieces.join('').split(/\r\n?|\n/);
    const [line, column] = [`${lines.length}`, `${[...lines.at(-1)!].length + 1}`];
    throw new WaybillError('INVALID_CONFIG', `${name}:${line}:${column}: ${error.message}`, {
      file: name,
      line,
      column,
    });
  } finally {
    await input.close();
  }
}
